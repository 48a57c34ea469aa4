import type { StoreTransaction } from '../../stores/port.js';
import { DatabaseError, isOutage, NotNullViolationError } from '../../support/errors.js';
import type { AggregateChange } from '../change.js';
import { noOrder, type Plan } from '../order/order.js';
import { StandIns } from '../order/stand-ins.js';
import { detourOf, type Gate, type Step } from '../order/step.js';
import type { Schema } from '../schema.js';
import { commandOf } from './command.js';
import { explainMiss } from './misses.js';
import { missesOf, send } from './send.js';

const SAVEPOINT = 'aftercommit_step';

/** The database refuses a step that comes too early for the others, so these need not hold it back. */
const ADVISORY: readonly Gate['kind'][] = ['unique', 'suspected', 'children'];

/** Whether the database might accept the same write at another moment. */
export function mayPassLater(error: unknown): error is DatabaseError {
  return (
    error instanceof DatabaseError && !isOutage(error) && !(error instanceof NotNullViolationError)
  );
}

/**
 * Finds an order by asking the database, for what only it can judge: predicates, expressions,
 * collations and triggers. Each step runs in a savepoint, and one that is refused waits for the others.
 */
export async function writeByTrial(
  tx: StoreTransaction,
  schema: Schema,
  plan: Plan,
  aggregates: readonly AggregateChange[],
): Promise<void> {
  const trial = new Trial(tx, schema);
  const standIns = new StandIns(schema, aggregates);
  const makeRoom = [
    earlyColumns,
    (step: Step) => asides(step, schema, standIns.vacating.bind(standIns)),
    (step: Step) => asides(step, schema, standIns.borrowing.bind(standIns)),
  ];

  let left = await trial.settle(plan.waves.flat());
  for (const detoursOf of makeRoom) {
    for (const step of left) for (const detour of detoursOf(step)) await trial.attempt(detour);
    left = await trial.settle(left);
  }
  const refused = left.filter((step) => trial.errors.has(step));
  const [first] = refused;
  if (!first) return;
  const error = trial.errors.get(first) as DatabaseError;
  if (refused.length > 1 || plan.circles.size > 0) {
    error.message = `${error.message.replace(/\.$/, '')}. ${noOrder(first.change.aggregate, plan.circles)}`;
  }
  throw error;
}

class Trial {
  /** Why each step was last refused. */
  readonly errors = new Map<Step, DatabaseError>();
  readonly #done = new Set<Step>();
  readonly #passed = new Map<Gate, number>();
  #afterDeletes = false;

  constructor(
    private readonly tx: StoreTransaction,
    private readonly schema: Schema,
  ) {}

  /** Goes over the steps until no more pass. Gives the rest, in their order. */
  async settle(steps: readonly Step[]): Promise<readonly Step[]> {
    // To and fro, so that a chain costs two passes whichever way it points.
    for (let forwards = true; ; forwards = !forwards) {
      for (const step of forwards ? steps : steps.toReversed())
        if (step.waits.every((gate) => this.#isOpen(gate))) await this.attempt(step);
      const left = steps.filter((step) => !this.#done.has(step));
      if (left.length === steps.length) return left;
      steps = left;
    }
  }

  async attempt(step: Step): Promise<void> {
    const { tx, schema } = this;
    const { tables } = tx.session;
    for (let attempt = 0; attempt < Math.max(1, step.detour?.standIns.length ?? 0); attempt++) {
      const command = commandOf(step, tables, schema, attempt);
      await tx.savepoint(SAVEPOINT);
      let written;
      try {
        written = await send(tables, [command], 'each');
      } catch (error) {
        if (tx.health === 'aborted' || step.claims || !mayPassLater(error)) throw error;
        await tx.rollbackTo(SAVEPOINT);
        this.errors.set(step, error);
        continue;
      }
      await tx.release(SAVEPOINT);
      if (missesOf([command], written).length > 0)
        await explainMiss(command, tables, schema, this.#afterDeletes);
      this.#afterDeletes ||= step.kind === 'delete';
      this.#done.add(step);
      return;
    }
    // The steps that it was to make room for will say what stands in their way.
    if (step.detour?.required === false) this.#done.add(step);
  }

  #isOpen(gate: Gate): boolean {
    if (ADVISORY.includes(gate.kind)) return true;
    let passed = this.#passed.get(gate) ?? 0;
    while (this.#done.has(gate.steps[passed] as Step)) passed++;
    this.#passed.set(gate, passed);
    return passed === gate.steps.length;
  }
}

/** One column of an update may be what the others are waiting for, such as a flag that it lowers. */
function earlyColumns(step: Step): Step[] {
  const { kind, change, columns } = step;
  if (kind !== 'update' || columns.length < 2) return [];
  return columns
    .filter((column) => column !== change.part.link)
    .map((column) => detourOf(step, { column, standIns: [], required: false }));
}

function asides(step: Step, schema: Schema, aside: StandIns['vacating']): Step[] {
  if (step.detour) return [];
  return schema.of(step.change.part).uniqueKeys.flatMap(({ columns, conditions, plain }) =>
    plain
      ? (aside(step, columns) ?? [])
      : // Any of them may be the one that counts.
        [...columns, ...conditions].flatMap((column) => aside(step, [column], true) ?? []),
  );
}
