import {
  type Comparison,
  type EventRow,
  type Fact,
  type RecordKind,
  type Selection,
  SHAPES,
  type Where,
} from '../records.js';
import type { Dialect } from './dialect.js';
import type { UnlessLocked } from './job-syntax.js';

type Syntax = Pick<
  Dialect<never>,
  'quote' | 'placeholder' | 'asText' | 'contains' | 'unlessTaken' | 'deleteFrom'
>;

const TABLES: Readonly<Record<RecordKind, string>> = {
  events: 'aftercommit_events',
  snapshots: 'aftercommit_snapshots',
  removals: 'aftercommit_removals',
  idempotencyKeys: 'aftercommit_idempotency_keys',
  subscriptions: 'aftercommit_subscriptions',
  partitions: 'aftercommit_subscription_partitions',
  workers: 'aftercommit_subscription_workers',
  holds: 'aftercommit_subscription_holds',
  jobs: 'aftercommit_jobs',
  redactions: 'aftercommit_redactions',
};

const COLUMNS = new Map(
  Object.values(SHAPES)
    .flatMap(({ columns }) => Object.keys(columns))
    .map((name) => [name, name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)]),
  // Every table of a subscription has its name in a column `name`.
).set('subscription', 'name');

export function columnOf(property: string): string {
  return COLUMNS.get(property) as string;
}

/** Builds one statement of the SQL that all dialects share. Every value becomes a parameter. */
export class RecordSql {
  readonly params: unknown[] = [];
  readonly #table: string;
  readonly #columns: string[];

  constructor(
    private readonly syntax: Syntax,
    kind: RecordKind,
  ) {
    this.#table = TABLES[kind];
    this.#columns = Object.keys(SHAPES[kind].columns);
  }

  /** A SELECT from its FROM on. */
  source(
    where: object,
    { orderBy, descending, limit }: Omit<Selection<never>, 'orderBy'> & { orderBy?: string },
  ): string {
    const order = orderBy ? ` order by ${this.#column(orderBy)}${descending ? ' desc' : ''}` : '';
    return `from ${this.#table}${this.#where(where)}${order}${limited(limit)}`;
  }

  columns(clip: number | undefined, names = this.#columns): string {
    return names.map((name) => this.#clipped(name, clip)).join(', ');
  }

  sizes(where: object): string {
    const bytes = `octet_length(${this.#asText('data')}) + octet_length(${this.#asText('metadata')})`;
    const position = this.#column('position');
    return `select ${position}, ${bytes} from ${this.#table}${this.#where(where)} order by ${position}`;
  }

  mentions(where: object): string {
    const position = this.#column('position');
    return `select ${position}, id, metadata from ${this.#table}${this.#where(where)} order by ${position}`;
  }

  /** Each row starts with the index of its condition. */
  tally(conditions: readonly object[]): string {
    return conditions
      .map(
        (where, index) =>
          `select ${index}, count(*), min(recorded_at) from ${this.#table}${this.#where(where)}`,
      )
      .join(' union all ');
  }

  /** In SQLite, `cross join` makes the holds the outer loop. */
  tallyHeld(subscription: string | undefined, limit: number | undefined): string {
    const [partition, position] = [this.#column('partition'), this.#column('position')];
    const only = subscription === undefined ? '' : ` and h.name = ${this.#bind(subscription)}`;
    return `select name, type, count(*), min(recorded_at) from (
      select h.name, e.type, e.recorded_at
      from ${TABLES.holds} as h cross join ${TABLES.events} as e
      where e.aggregate_type = h.aggregate_type and e.aggregate_id = h.aggregate_id
        and e.version >= h.version${only}
        and e.${position} <= (select p.${position} from ${TABLES.partitions} as p
                              where p.name = h.name and p.${partition} = h.${partition})
      ${limited(limit)}) as held group by name, type`;
  }

  count(where: object, provided?: readonly Fact[]): string {
    return `select count(*) from ${this.#table}${this.#where(where, provided)}`;
  }

  insert(rows: readonly object[]): string {
    const tuples = rows.map((row) =>
      this.#list(this.#columns.map((name) => (row as Record<string, unknown>)[name])),
    );
    return `insert into ${this.#table} (${this.#columnList()}) values ${tuples.join(', ')}`;
  }

  unlessTaken(): string {
    const column = this.#column(this.#columns[0] as string);
    return ` ${this.syntax.unlessTaken?.(column) ?? 'on conflict do nothing'}`;
  }

  update(
    where: object,
    set: object,
    unlessLocked?: UnlessLocked,
    provided?: readonly Fact[],
  ): string {
    if (unlessLocked) return unlessLocked.update(this.#where(where), this.#assignments(set));
    return `update ${this.#table} set ${this.#assignments(set)}${this.#where(where, provided)}`;
  }

  delete(where: object, unlessLocked?: UnlessLocked): string {
    if (unlessLocked) return unlessLocked.delete(this.#where(where));
    const start = this.syntax.deleteFrom?.(this.#table, Object.keys(where));
    return (start ?? `delete from ${this.#table}`) + this.#where(where);
  }

  #assignments(set: object): string {
    return Object.entries(set)
      .map(([name, value]) => this.#compare(name, '=', value))
      .join(', ');
  }

  #where(where: object, provided: readonly Fact[] = []): string {
    const terms: string[] = [];
    for (const [name, condition] of Object.entries(where))
      if (condition !== undefined) this.#addTerms(terms, name, condition, where);
    // Not EXISTS, which MySQL may turn into a join that locks what it reads.
    for (const { kind, where, exists } of provided)
      terms.push(
        `(select count(*) from ${TABLES[kind]}${this.#where(where)}) ${exists ? '>' : '='} 0`,
      );
    return terms.length > 0 ? ` where ${terms.join(' and ')}` : '';
  }

  #addTerms(terms: string[], name: string, condition: unknown, where: object): void {
    const column = this.#tested(name, where);
    if (condition === null || typeof condition !== 'object') {
      terms.push(condition === null ? `${column} is null` : `${column} = ${this.#bind(condition)}`);
      return;
    }
    const {
      in: among,
      notIn,
      gt,
      gtByPartition,
      lte,
      lteByPartition,
      startsWith,
      contains,
    } = condition as Comparison<unknown>;
    if (among) terms.push(among.length > 0 ? `${column} in ${this.#list(among)}` : '1 = 0');
    if (notIn?.length) terms.push(`${this.#column(name)} not in ${this.#list(notIn)}`);
    if (startsWith !== undefined) terms.push(this.#startsWith(name, startsWith));
    if (contains !== undefined)
      terms.push(this.syntax.contains(this.#asText(name), this.#bind(contains)));
    if (gtByPartition) terms.push(this.#byPartition(name, '>', gtByPartition));
    if (lteByPartition) terms.push(this.#byPartition(name, '<=', lteByPartition));
    if (gt !== undefined) terms.push(this.#compare(name, '>', gt));
    if (lte !== undefined) terms.push(this.#compare(name, '<=', lte));
  }

  /** Hides a type from its index in a page of the log, or each page would read all of that type. */
  #tested(name: string, { position, aggregateId }: Where<EventRow>): string {
    const hidden = name === 'aggregateType' && position !== undefined && aggregateId === undefined;
    return hidden ? `coalesce(${this.#column(name)}, '')` : this.#column(name);
  }

  /** For ASCII, whose length is the same in a text column and a binary one. */
  #startsWith(name: string, prefix: string): string {
    return `substr(${this.#column(name)}, 1, ${prefix.length}) = ${this.#bind(prefix)}`;
  }

  /** The column as the last branch gives the parameters their type. */
  #byPartition(name: string, operator: string, values: readonly unknown[]): string {
    const column = this.#column(name);
    const branches = values.flatMap((value, index) => `when ${index} then ${this.#bind(value)}`);
    return `${column} ${operator} case ${this.#column('partition')} ${branches.join(' ')} else ${column} end`;
  }

  #clipped(name: string, clip: number | undefined): string {
    const column = this.#column(name);
    if (clip === undefined) return column;
    if (name === 'error') return `substr(${column}, 1, ${Math.trunc(clip)})`;
    if (name !== 'data' && name !== 'metadata' && name !== 'result') return column;
    // Even measuring a value can mean reading it.
    if (clip === 0) return 'null';
    return `case when octet_length(${this.#asText(name)}) <= ${Math.trunc(clip)} then ${column} end`;
  }

  #asText(name: string): string {
    return this.syntax.asText?.(this.#column(name)) ?? this.#column(name);
  }

  #compare(name: string, operator: string, value: unknown): string {
    return `${this.#column(name)} ${operator} ${this.#bind(value)}`;
  }

  #list(values: readonly unknown[]): string {
    return `(${values.map((value) => this.#bind(value)).join(', ')})`;
  }

  #bind(value: unknown): string {
    return this.syntax.placeholder(this.params.push(value));
  }

  #columnList(): string {
    return this.#columns.map((name) => this.#column(name)).join(', ');
  }

  #column(name: string): string {
    return this.syntax.quote(columnOf(name));
  }
}

function limited(limit: number | undefined): string {
  return limit === undefined ? '' : ` limit ${Math.trunc(limit)}`;
}

/** Drivers give big integers as strings, and binary keys as buffers. */
export function readRecords(kind: RecordKind, rows: readonly unknown[][]): object[] {
  if (kind === 'events') return rows.map(readEvent);
  const columns = Object.entries(SHAPES[kind].columns);
  return rows.map((row) => {
    const record: Record<string, unknown> = {};
    let index = 0;
    for (const [name, type] of columns) {
      const value = row[index++];
      record[name] = value === null ? null : type === 'integer' ? Number(value) : text(value);
    }
    return record;
  });
}

/** Spelt out, in the order of `SHAPES.events`, because a subscription reads millions of these. */
function readEvent(row: readonly unknown[]): EventRow {
  return {
    position: row[0] === null ? null : Number(row[0]),
    id: text(row[1]),
    aggregateType: text(row[2]),
    aggregateId: text(row[3]),
    version: Number(row[4]),
    type: text(row[5]),
    schemaVersion: Number(row[6]),
    data: text(row[7] ?? ''),
    metadata: text(row[8] ?? ''),
    recordedAt: Number(row[9]),
    partition: Number(row[10]),
  };
}

export function text(value: unknown): string {
  return typeof value === 'string' ? value : String(value);
}

/** An event's columns from `id` to `partition`, in table order. */
export function appendedValues(event: EventRow): unknown[] {
  const { id, aggregateType, aggregateId, version, type, schemaVersion, data, metadata } = event;
  return [
    id,
    aggregateType,
    aggregateId,
    version,
    type,
    schemaVersion,
    data,
    metadata,
    event.recordedAt,
    event.partition,
  ];
}
