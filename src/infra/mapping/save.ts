import type { AppTables } from '../stores/app-tables.js';
import type { AppendConflict, Session, StoreTransaction } from '../stores/port.js';
import { andThen, type Awaitable } from '../support/async.js';
import type { AggregateChange, RowChange } from './change.js';
import { compare, withoutImpossibleNulls } from './compare/compare.js';
import { hintsFor } from './compare/hints.js';
import { isSimple, order, type Plan } from './order/order.js';
import { Schema } from './schema.js';
import { mayPassLater, writeByTrial } from './write/by-trial.js';
import { isUncertain, UnclearMiss, writeInOrder } from './write/in-order.js';
import { strayDeletes } from './write/removals.js';
import { writeSimply } from './write/simply.js';
import { writeTogether } from './write/together.js';
import { continueAfter, readBack, reserveId, settleVersions } from './write/versions.js';

/** How long a migration's new constraint may go unnoticed. A refused order notices it at once. */
const SCHEMA_MAX_AGE_MS = 5000;
const SAVEPOINT = 'aftercommit_save';

/** The rows that one unit has to write at one moment: compared, and ready to be ordered and written. */
export class Save<Change extends AggregateChange = AggregateChange> {
  #changes: readonly RowChange[];
  #schema: Schema | undefined;
  readonly #plain: boolean;

  private constructor(
    readonly aggregates: readonly Change[],
    private readonly compared: readonly RowChange[],
  ) {
    this.#changes = compared;
    this.#plain = isPlain(compared);
  }

  /** Nothing if none of them has anything to write. */
  static of<Change extends AggregateChange>(
    candidates: readonly Change[],
  ): Save<Change> | undefined {
    if (candidates.length === 0) return undefined;
    const changes = compare(candidates);
    if (candidates.every(writes)) return new Save(candidates, changes);
    const aggregates = candidates.filter(writes);
    return aggregates.length > 0
      ? new Save(
          aggregates,
          changes.filter(({ aggregate }) => writes(aggregate)),
        )
      : undefined;
  }

  /**
   * Writes the saves of several units in one transaction, which is of no more use if this throws.
   * Gives those that it left out, with nothing written.
   */
  static writeTogether(
    session: Session,
    saves: readonly Save[],
    optimistic: boolean,
  ): Awaitable<Save[]> {
    const lone = saves.length === 1 ? saves[0] : undefined;
    const aggregates = lone?.aggregates ?? saves.flatMap((save) => save.aggregates);
    const plain = saves.every((save) => save.#plain);
    // Chained by hand: SQLite answers at once, and a lone unit would feel the promises.
    return andThen(schemaOf(session.tables, aggregates, plain), (schema) =>
      lone && plain && isSimple(lone.#changes, schema)
        ? andThen(lone.#writeSimply(session, schema), () => [])
        : Save.#writePlanned(session, schema, saves, optimistic),
    );
  }

  static async #writePlanned(
    session: Session,
    schema: Schema,
    saves: readonly Save[],
    optimistic: boolean,
  ): Promise<Save[]> {
    const plans: Plan[] = [];
    for (const save of saves) {
      if (!save.#plain) await save.#complete(session, schema);
      const plan = save.#plan(schema);
      plans.push(plan.circles.size > 0 ? await save.#replan(session.tables, schema, plan) : plan);
    }
    const lost = await writeTogether(session.tables, schema, plans, optimistic);
    const leftOut = saves.filter((_, at) => lost.has(plans[at] as Plan));
    const written: RowChange[] = [];
    for (const save of saves)
      if (!leftOut.includes(save)) for (const change of save.#changes) written.push(change);
    await settleVersions(session, schema, written);
    return leftOut;
  }

  /** Writes it alone, in whatever order the database accepts. */
  async write(tx: StoreTransaction): Promise<void> {
    const { session } = tx;
    const { tables } = session;
    let schema = await schemaOf(tables, this.aggregates, this.#plain);
    if (!this.#plain) await this.#complete(session, schema);
    let plan = this.#plan(schema);
    if (plan.circles.size > 0) plan = await this.#replan(tables, schema, plan);

    if (!isUncertain(plan, schema)) {
      await writeInOrder(tables, schema, plan, false);
    } else {
      await tx.savepoint(SAVEPOINT);
      try {
        await writeInOrder(tables, schema, plan, true);
        await tx.release(SAVEPOINT);
      } catch (error) {
        if (tx.health === 'aborted' || !(error instanceof UnclearMiss || mayPassLater(error)))
          throw error;
        await tx.rollbackTo(SAVEPOINT);
        schema = await Schema.read(tables, this.aggregates, 0);
        await schema.learnCascades(
          tables,
          this.#changes.map(({ part }) => part),
        );
        await writeByTrial(tx, schema, this.#plan(schema, true), this.aggregates);
      }
    }
    await settleVersions(session, schema, this.#changes);
  }

  /**
   * A root that passed its version check can still be behind its events, if a trigger or plain SQL
   * has held it back. Moves the aggregate past them, and says whether it was one of this save's.
   */
  async overtake(tables: AppTables, { event, actualVersion }: AppendConflict): Promise<boolean> {
    const root = this.#roots.find(({ aggregate }) => aggregate.events.includes(event));
    if (!root || !this.#schema || event.version > actualVersion) return false;
    // What held it back may have done so in this save too.
    if (!root.aggregate.removed) await readBack(tables, [root]);
    await continueAfter(tables, this.#schema, root, actualVersion);
    return true;
  }

  get #roots(): RowChange[] {
    return this.#changes.filter(({ part }) => !part.parent);
  }

  #writeSimply(session: Session, schema: Schema): Awaitable<void> {
    this.#start(schema);
    const written = writeSimply(session.tables, schema, this.#changes);
    return andThen(written, () => settleVersions(session, schema, this.#changes));
  }

  /** Adds what takes the database to find out. */
  async #complete(session: Session, schema: Schema): Promise<void> {
    schema.assertAnchors();
    // From the first comparison, so that each try adds the same.
    const hints = await hintsFor(this.compared, session.tables, schema);
    const found = hints ? compare(this.aggregates, hints) : this.compared;
    const changes = found.flatMap((change) => withoutImpossibleNulls(change, schema));
    const removes = this.aggregates.some(({ removed }) => removed);
    this.#changes = removes ? changes.concat(await strayDeletes(session.tables, changes)) : changes;
    for (const root of this.#roots)
      if (!root.before && !schema.guardsId(root.part))
        await root.aggregate.inContext(() => reserveId(session, root));
  }

  #plan(schema: Schema, lockFirst = false): Plan {
    this.#start(schema);
    return order(this.#changes, schema, lockFirst);
  }

  /** Which stand-ins are safe depends on more of the schema than other saves need. */
  async #replan(tables: AppTables, schema: Schema, plan: Plan): Promise<Plan> {
    const parts = plan.waves.flat().flatMap(({ detour, change }) => (detour ? change.part : []));
    return (await schema.learnCascades(tables, parts)) ? this.#plan(schema) : plan;
  }

  /** Each try starts from the rows as they were. */
  #start(schema: Schema): void {
    this.#schema = schema;
    for (const { generated } of this.aggregates) generated.rewind();
    for (const change of this.#changes) {
      change.cells = change.before?.cells.slice() ?? [];
      if (change.after) change.after.cells = change.cells;
    }
  }
}

/** Only a save that is not plain needs its own, with the tables in the order of its aggregates. */
function schemaOf(
  tables: AppTables,
  aggregates: readonly AggregateChange[],
  plain: boolean,
): Awaitable<Schema> {
  const known = plain ? Schema.known(aggregates, SCHEMA_MAX_AGE_MS) : undefined;
  return known ?? Schema.read(tables, aggregates, SCHEMA_MAX_AGE_MS);
}

function writes({ differs, events }: AggregateChange): boolean {
  return differs || events.length > 0;
}

/** Whether they only give new values to one row of each table, which no constraint can reorder. */
function isPlain(changes: readonly RowChange[]): boolean {
  return changes.every(
    ({ part, before, after, columns }, at) =>
      before &&
      after &&
      columns.every((column) => after.image?.values[column] !== undefined) &&
      changes.findIndex((other) => other.part === part) === at,
  );
}
