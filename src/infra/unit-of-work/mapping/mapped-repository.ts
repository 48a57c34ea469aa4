import type { Column, SQL } from 'drizzle-orm';
import { blankCoreOf } from '../../../domain/aggregate-core.js';
import type { AggregateClass, AggregateRoot } from '../../../domain/aggregate-root.js';
import { describeAggregate, InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { Repository } from '../../../domain/repository.js';
import type { RootQuery } from '../../stores/app-tables.js';
import { checkInteger, checkOptionNames } from '../../support/options.js';
import type { Session } from '../../stores/port.js';
import type { ScopedContext } from '../../transaction/ambient.js';
import type { Context } from '../../transaction/context.js';
import { TransactionStateError } from '../../transaction/errors.js';
import { aggregateKey } from '../../transaction/retry.js';
import { save } from '../../transaction/save.js';
import { BaseRepository, type Loaded } from '../base-repository.js';
import type { Entry } from '../entry.js';
import type { Services } from '../services.js';
import type { Tracker } from '../tracker.js';
import { cannotHold, keyOf, type Layout, layoutOf } from './layout.js';
import { MappedEntry } from './mapped-entry.js';
import type { Mapping } from './mapping.js';
import { readRoot, readRows, type Rows } from './read-rows.js';

export interface FindOptions {
  /** Ties, and the default, go by id. */
  readonly orderBy?: SQL | Column | readonly (SQL | Column)[];
  readonly limit?: number;
}

export interface MappedRepository<A extends AggregateRoot> extends Repository<A> {
  /** Deletes its rows at commit. Its events, the pending ones too, stay in the log. */
  remove(aggregate: A): void;
  /** Filters the root table in SQL, after writing the unit's changes so that the query sees them. */
  findWhere(condition: SQL | undefined, options?: FindOptions): Promise<A[]>;
}

export class TableRepository<A extends AggregateRoot>
  extends BaseRepository<A>
  implements MappedRepository<A>
{
  readonly #layout: Layout;

  constructor(
    services: Services,
    Class: AggregateClass<A>,
    private readonly mapping: Mapping<A>,
  ) {
    super(services, Class);
    this.#layout = layoutOf(mapping);
  }

  remove(aggregate: A): void {
    const context = this.services.ambient.inTransaction('remove()');
    const tracker = this.trackerOf(context);
    const { custodian } = this.own(aggregate);
    const label = describeAggregate(this.type, aggregate.id);
    const entry = tracker.entries.get(aggregateKey(this.type, aggregate.id));
    if (!(entry instanceof MappedEntry) || entry !== custodian) {
      throw new TransactionStateError(
        `${label} does not belong to this unit. Load it here to remove it.`,
      );
    }
    tracker.assertChangeable(context, 'remove', this.type, aggregate.id);
    entry.remove(context.scope);
  }

  async findWhere(condition: SQL | undefined, options: FindOptions = {}): Promise<A[]> {
    checkOptionNames('findWhere()', options, ['orderBy', 'limit']);
    checkInteger('limit', options.limit, 0);
    if (
      condition !== undefined &&
      typeof (condition as Partial<SQL> | null)?.getSQL !== 'function'
    ) {
      throw new InvalidArgumentError(
        'findWhere() takes a Drizzle condition, such as eq(orders.status, "open").',
      );
    }
    const context = this.services.ambient.current('A load');
    if (context?.scope) await this.#prepareQuery(context as ScopedContext);
    const query = { condition, orderBy: [options.orderBy ?? []].flat(), limit: options.limit };
    const found = await this.#read(context, query);
    return found.flatMap((rows) => this.take(context, this.#rebuild(rows)) ?? []);
  }

  protected async load(context: Context | undefined, id: string): Promise<Loaded<A> | undefined> {
    const key = keyOf(this.#layout.root, id);
    const found = key === undefined ? [] : await this.#read(context, { ids: [key] });
    // The column's collation may ignore case or trailing spaces; ids do not.
    const rows = found.find((each) => this.#idOf(each) === id);
    return rows && this.#rebuild(rows);
  }

  protected trackNew(tracker: Tracker, aggregate: A): Entry {
    if (keyOf(this.#layout.root, aggregate.id) === undefined)
      throw cannotHold(this.type, aggregate.id);
    return new MappedEntry(tracker, this.type, aggregate, this.mapping, this.#layout);
  }

  protected override handOut(entry: Entry, context: ScopedContext): A | undefined {
    (entry as MappedEntry).involve(context.scope, 'seen');
    return super.handOut(entry, context);
  }

  protected lock(session: Session, id: string): Promise<number> {
    return this.storedVersion(session, id, true);
  }

  protected async storedVersion(session: Session, id: string, lock = false): Promise<number> {
    const root = await readRoot(session.tables, this.#layout, id, lock);
    return root?.id === id ? root.version : 0;
  }

  async #prepareQuery(context: ScopedContext): Promise<void> {
    const { scope } = context;
    const prefix = aggregateKey(this.type, '');
    for (const key of context.readOnly ? [] : (scope.tx.contended ?? [])) {
      if (key.startsWith(prefix)) await this.takeLock(context, key.slice(prefix.length));
    }
    if (this.trackerOf(context).hasChangedRows()) await scope.inTurn(() => save(scope));
  }

  async #read(context: Context | undefined, query: RootQuery): Promise<Rows[]> {
    return this.services.ambient.read(context, (session) =>
      readRows(session.tables, this.type, this.#layout, query),
    );
  }

  #rebuild(rows: Rows): Loaded<A> {
    const version = rows.root[this.#layout.root.version];
    const id = this.#idOf(rows);
    // A copy, because fromRows may keep the lists and change them.
    const read = { ...rows, root: { ...rows.root } };
    for (const { name } of this.#layout.children)
      Object.assign(read, { [name]: (rows[name] as object[]).map((row) => ({ ...row })) });
    const aggregate = this.mapping.fromRows(rows as never);
    this.own(aggregate);
    blankCoreOf(aggregate).version = Number(version ?? 0);
    if (aggregate.id !== id) {
      throw new InvalidArgumentError(
        `fromRows gave the id ${quote(aggregate.id)} to ${describeAggregate(this.type, id)}.`,
      );
    }
    return {
      aggregate,
      track: (tracker, { scope }) => {
        const entry = new MappedEntry(
          tracker,
          this.type,
          aggregate,
          this.mapping,
          this.#layout,
          read,
        );
        // It may have read rows that the savepoint wrote.
        if (scope.savepoint !== undefined) entry.involve(scope, 'changed');
        return entry;
      },
    };
  }

  #idOf(rows: Rows): string {
    return String(rows.root[this.#layout.root.owner]);
  }
}
