import { type Column, is, SQL } from 'drizzle-orm';
import { blankCoreOf } from '../../../domain/aggregate-core.js';
import type { AggregateClass, AggregateRoot } from '../../../domain/aggregate-root.js';
import { describeAggregate, InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { Repository } from '../../../domain/repository.js';
import { cannotHold, idCell, idOf, idValue, versionOf } from '../../mapping/ids.js';
import { imageOf, sameImage } from '../../mapping/image.js';
import { type Layout, layoutOf } from '../../mapping/layout.js';
import type { Mapping } from '../../mapping/mapping.js';
import { equalTo } from '../../mapping/read/equal-to.js';
import { Loader } from '../../mapping/read/load.js';
import { readRoot, readRows } from '../../mapping/read/read-rows.js';
import { assertUnsharedUnlessUnique } from '../../mapping/read/shared-ids.js';
import { type Row, rowsToRebuild } from '../../mapping/row.js';
import { columnOf, type RowQuery } from '../../stores/app-tables.js';
import type { Session } from '../../stores/port.js';
import { andThen, type Awaitable } from '../../support/async.js';
import { captureContext } from '../../support/async-context.js';
import { ReadOnlyError } from '../../support/errors.js';
import { checkInteger, checkOptionNames } from '../../support/options.js';
import type { Context, ScopedContext } from '../../transaction/current/context.js';
import { TransactionStateError } from '../../transaction/errors.js';
import { aggregateKey } from '../../transaction/run/retry.js';
import { assertAvailable } from '../../transaction/state/suspension.js';
import { saveChangedRows } from '../../transaction/run/save.js';
import { BaseRepository, type Loaded, type Redacting } from './base-repository.js';
import type { Entry } from '../tracking/entry.js';
import { MappedEntry } from '../tracking/mapped-entry.js';
import type { Services } from '../services.js';
import type { Tracker } from '../tracking/tracker.js';

export interface FindOptions {
  /** Ties, and the default, go by id. */
  readonly orderBy?: SQL | Column | readonly (SQL | Column)[];
  readonly limit?: number;
}

/** `Root` is a row of the aggregate's root table. */
export interface MappedRepository<A extends AggregateRoot, Root = Record<string, unknown>>
  extends Repository<A>, Redacting<A> {
  /** Deletes its rows at commit. Its events, the pending ones too, stay in the log. */
  remove(aggregate: A): void;
  /** Filters the root table in SQL, after writing the unit's changes so that the query sees them. */
  findWhere(condition: SQL | undefined, options?: FindOptions): Promise<A[]>;
  /** `findWhere` for columns that equal these values, which works on `memory()` too. */
  findBy(values: Partial<Root>, options?: FindOptions): Promise<A[]>;
  /** An id from the id column's own generator, which no other writer gets. */
  nextId(): Promise<string>;
}

export class TableRepository<A extends AggregateRoot>
  extends BaseRepository<A>
  implements MappedRepository<A>
{
  readonly #layout: Layout;
  readonly #loader: Loader;

  constructor(
    services: Services,
    Class: AggregateClass<A>,
    private readonly mapping: Mapping<A>,
  ) {
    super(services, Class);
    this.#layout = layoutOf(mapping, services.manager.database.backend.direct.tables);
    services.layouts.set(this.type, this.#layout);
    this.#loader = new Loader(this.type, this.#layout);
  }

  remove(aggregate: A): void {
    const context = this.services.manager.inTransaction('remove()');
    const tracker = this.trackerOf(context);
    const { guard } = this.own(aggregate);
    const label = describeAggregate(this.type, aggregate.id);
    const entry = tracker.entryOf(this.type, aggregate.id);
    if (!(entry instanceof MappedEntry) || entry !== guard) {
      throw new TransactionStateError(
        `${label} does not belong to this unit. Load it here to remove it.`,
      );
    }
    tracker.assertChangeable(context, 'remove', this.type, aggregate.id);
    entry.remove(context.scope);
  }

  async findWhere(condition: SQL | undefined, options: FindOptions = {}): Promise<A[]> {
    if (
      condition !== undefined &&
      typeof (condition as Partial<SQL> | null)?.getSQL !== 'function'
    ) {
      throw new InvalidArgumentError(
        'findWhere() takes a Drizzle condition, such as eq(orders.status, "open").',
      );
    }
    return this.#find('findWhere()', { condition: condition?.getSQL() }, options);
  }

  async findBy(values: object, options: FindOptions = {}): Promise<A[]> {
    return this.#find('findBy()', { equal: equalTo(this.#layout.root, values) }, options);
  }

  async nextId(): Promise<string> {
    const { manager } = this.services;
    const { root } = this.#layout;
    const column = columnOf(root, root.link);
    const context = manager.current('nextId()');
    const made = column.defaultFn?.() as string | number | bigint | SQL | undefined;
    if (made !== undefined && !is(made, SQL)) return String(made);

    if (context?.readOnly)
      throw new ReadOnlyError('A read-only unit cannot take an id from the database.');
    // Apart from the unit where it can be, so that the unit need not begin, and a rollback frees no id.
    if (context && !context.scope?.tx.connection.isHeld)
      assertAvailable(context.database.backend, context.suspended, true);
    const cell = await manager.read(context, ({ tables }) => tables.nextId(root, made));
    return column.dataType === 'custom' ? idOf(root, cell) : String(cell);
  }

  /** Chained by hand, like the base class. */
  protected load(context: Context | undefined, id: string): Awaitable<Loaded<A> | undefined> {
    const cell = idCell(this.#layout.root, id);
    if (cell === undefined) return undefined;
    const found = this.services.manager.read(context, (session) =>
      this.#loader.load(session, { id, cell }),
    );
    return andThen(found, (row) => row && this.#rebuild(row));
  }

  protected trackNew(tracker: Tracker, aggregate: A): Entry {
    if (idValue(this.#layout.root, aggregate.id) === undefined)
      throw cannotHold(this.type, aggregate.id);
    return new MappedEntry(tracker, this.type, aggregate, this.mapping, this.#layout);
  }

  protected override handOut(entry: Entry, context: ScopedContext): A | undefined {
    if (context.scope.parent) (entry as MappedEntry).involve(context.scope, 'seen');
    return super.handOut(entry, context);
  }

  protected lock(session: Session, id: string): Promise<number> {
    return this.storedVersion(session, id, true);
  }

  protected async storedVersion(session: Session, id: string, lock = false): Promise<number> {
    const root = await readRoot(session.tables, this.#layout, id, lock);
    return root?.id === id ? root.version : 0;
  }

  async #find(what: string, filter: RowQuery, options: FindOptions): Promise<A[]> {
    checkOptionNames(what, options, ['orderBy', 'limit']);
    checkInteger('limit', options.limit, 0);
    const context = this.services.manager.current('A load');
    if (context?.scope) await this.#prepareQuery(context as ScopedContext);
    const query = { ...filter, orderBy: [options.orderBy ?? []].flat(), limit: options.limit };
    const found = await this.services.manager.read(context, async ({ tables }) => {
      const rows = await readRows(tables, this.type, this.#layout, query);
      // Without children, no join has shown whether a row shares its id. A unit goes by that id.
      const { root } = this.#layout;
      if (context?.scope && root.children.length === 0)
        await assertUnsharedUnlessUnique(tables, root, rows);
      return rows;
    });
    return found.flatMap((row) => this.take(context, this.#rebuild(row)) ?? []);
  }

  async #prepareQuery(context: ScopedContext): Promise<void> {
    const { scope } = context;
    const prefix = aggregateKey(this.type, '');
    for (const key of context.readOnly ? [] : (scope.tx.contended ?? [])) {
      if (key.startsWith(prefix)) await this.takeLock(context, key.slice(prefix.length));
    }
    if (this.trackerOf(context).rowKeepers) await scope.inTurn(() => saveChangedRows(scope));
  }

  #rebuild(row: Row): Loaded<A> {
    const { mapping, type } = this;
    const layout = this.#layout;
    const aggregate = mapping.fromRows(rowsToRebuild(row) as never);
    this.own(aggregate);
    blankCoreOf(aggregate).version = versionOf(layout.root, row.cells[layout.root.version]);
    if (aggregate.id !== row.id) {
      throw new InvalidArgumentError(
        `fromRows gave the id ${quote(aggregate.id)} to ${describeAggregate(type, row.id)}.`,
      );
    }
    return {
      aggregate,
      track(tracker, { scope }) {
        const entry = new MappedEntry(tracker, type, aggregate, mapping, layout, row);
        // It may have read rows that the savepoint wrote.
        if (scope.savepoint !== undefined) entry.involve(scope, 'changed');
        return entry;
      },
      untracked: (context) => context?.watch?.add(() => this.#watcher(aggregate)),
    };
  }

  #watcher(aggregate: A): () => Error | undefined {
    const inContext = captureContext();
    const imageNow = () => inContext(() => imageOf(this.#layout, this.mapping.toRows(aggregate)));
    const loaded = imageNow();
    return () =>
      sameImage(loaded, imageNow())
        ? undefined
        : new TransactionStateError(
            `${describeAggregate(this.type, aggregate.id)} was loaded outside a unit and then changed, so ` +
              'the change was not saved. Load and change it inside uow.run().',
          );
  }
}
