import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Awaitable } from '../../support/async.js';
import { UniqueViolationError } from '../../support/errors.js';
import { groupBy } from '../../support/group-by.js';
import type { AppendConflict, Session, StreamRow, Provided } from '../port.js';
import {
  type Comparison,
  type EventRow,
  type EventSize,
  type Fact,
  type HeldTally,
  type Mention,
  type NewEvent,
  type RecordKind,
  type Records,
  type Selection,
  SHAPES,
  type Tally,
  type Where,
} from '../records.js';
import { conflictWith } from '../stream-version.js';
import type { MemoryData, View, Writing } from './data.js';
import { MemoryJobs } from './jobs.js';
import { ascending, type Fields, clipped, matches, tallyOf } from './rows.js';
import { MemoryTables } from './tables.js';

export class MemorySession implements Session {
  readonly tables: MemoryTables;

  constructor(
    private readonly data: MemoryData,
    private readonly view: () => View,
    private readonly writing: Writing,
  ) {
    this.tables = new MemoryTables(data, view, writing);
  }

  get jobs(): MemoryJobs {
    return new MemoryJobs(this.data, this.view, this.writing);
  }

  readStream(type: string, id: string, afterVersion: number, limit: number): StreamRow[] {
    return this.data.log
      .ofStream(this.view(), type, id, afterVersion, limit)
      .map((event) => [event.type, event.schemaVersion, event.data, event.version, event.id]);
  }

  append(events: readonly NewEvent[]): Awaitable<AppendConflict | undefined> {
    const { log } = this.data;
    return this.writing((view) => {
      for (const event of events) {
        const last = log.lastOf(event.aggregateType, event.aggregateId);
        if (last && last.version >= event.version) return { event, actualVersion: last.version };
        const conflict = conflictWith(event, last);
        if (conflict) return conflict;
        log.append(view, event);
      }
      return undefined;
    });
  }

  lockStream(): void {
    // A writing transaction already shuts out every other writer.
  }

  select<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    { orderBy, descending, limit, clip }: Selection<Records[K]> = {},
  ): Records[K][] {
    // The log is in this order already, so a page of it need not visit the rest.
    const enough = kind === 'events' && orderBy === 'position' && !descending ? limit : undefined;
    const rows: object[] = [];
    for (const row of this.#candidates(kind, where)) {
      if (rows.length === enough) break;
      if (matches(row, where)) rows.push(row);
    }
    if (orderBy) rows.sort(ascending([orderBy]));
    if (descending) rows.reverse();
    return rows.slice(0, limit).map((row) => clipped(row, clip) as Records[K]);
  }

  count<K extends RecordKind>(kind: K, where: Where<Records[K]>, how?: Provided): number {
    if (how && !how.provided.every((fact) => this.#holds(fact))) return 0;
    return [...this.#candidates(kind, where)].filter((row) => matches(row, where)).length;
  }

  async insert<K extends RecordKind>(
    kind: K,
    rows: readonly Records[K][],
    how?: 'unlessTaken',
  ): Promise<void> {
    const duplicate = (): Error => new UniqueViolationError(`A key of ${kind} is already taken.`);
    if (kind === 'events') {
      if (await this.append(rows as readonly EventRow[])) throw duplicate();
      return;
    }
    const { key } = SHAPES[kind];
    await this.writing((view) => {
      for (const row of rows) {
        const group = String(row[key[0] as keyof Records[K]]);
        const existing = this.data.table(kind).get(group, view.commit);
        const taken = existing.some((other) => key.every((name) => other[name] === row[name]));
        if (!taken) this.data.put(view, kind, group, [...existing, { ...row }]);
        else if (!how) throw duplicate();
      }
    });
  }

  update<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    set: Partial<Records[K]>,
    how?: 'unlessLocked' | Provided,
  ): Awaitable<number> {
    const provided = typeof how === 'object' ? how.provided : [];
    return this.#rewrite(kind, where, (row) => [{ ...row, ...set }], provided);
  }

  delete<K extends RecordKind>(kind: K, where: Where<Records[K]>): Awaitable<number> {
    return this.#rewrite(kind, where, () => []);
  }

  sizes(where: Where<EventRow>): EventSize[] {
    return this.select('events', where, { orderBy: 'position' }).map((event) => ({
      position: event.position as number,
      bytes: Buffer.byteLength(event.data) + Buffer.byteLength(event.metadata),
    }));
  }

  mentions(where: Where<EventRow>): Mention[] {
    return this.select('events', where, { orderBy: 'position' }) as Mention[];
  }

  tally(conditions: readonly Where<EventRow>[]): Tally[] {
    return conditions.map((where) => tallyOf(this.select('events', where)));
  }

  tallyHeld(only: string | undefined, limit?: number): HeldTally[] {
    const holds = groupBy(this.select('holds', { subscription: only }), (row) => row.subscription);
    return [...holds].flatMap(([subscription, rows]) => {
      const partitions = this.select('partitions', { subscription });
      const passed = new Map(partitions.map((row) => [row.partition, row.position]));
      const events = rows.flatMap(({ aggregateType, aggregateId, version, partition }) =>
        this.select('events', {
          aggregateType,
          aggregateId,
          version: { gt: version - 1 },
          position: { lte: passed.get(partition) ?? 0 },
        }),
      );
      const byType = groupBy(events.slice(0, limit), ({ type }) => type);
      return [...byType].map(([type, group]) => ({ subscription, type, ...tallyOf(group) }));
    });
  }

  now(): number {
    return Date.now();
  }

  native(): never {
    throw needsDatabase();
  }

  #rewrite(
    kind: RecordKind,
    where: object,
    replace: (row: Fields) => Fields[],
    provided: readonly Fact[] = [],
  ): Awaitable<number> {
    return this.writing((view) => {
      if (!provided.every((fact) => this.#holds(fact, view))) return 0;
      if (kind === 'events') return this.#rewriteEvents(view, where, replace);
      let count = 0;
      for (const group of this.#groups(kind, where)) {
        const rows = this.data.table(kind).get(group, view.commit);
        const matched = new Set(rows.filter((row) => matches(row, where)));
        if (matched.size === 0) continue;
        count += matched.size;
        this.data.put(
          view,
          kind,
          group,
          rows.flatMap((row) => (matched.has(row) ? replace(row) : [row])),
        );
      }
      return count;
    });
  }

  #holds({ kind, where, exists }: Fact, view?: View): boolean {
    return [...this.#candidates(kind, where, view)].some((row) => matches(row, where)) === exists;
  }

  #rewriteEvents(view: View, where: object, replace: (row: Fields) => object[]): number {
    const matched = [...this.#candidates('events', where, view)].filter((row) =>
      matches(row, where),
    );
    for (const row of matched)
      this.data.log.replace(
        view,
        row as EventRow,
        replace(row as Fields)[0] as EventRow | undefined,
      );
    return matched.length;
  }

  #candidates(kind: RecordKind, where: object, view = this.view()): Iterable<object> {
    if (kind !== 'events') {
      const table = this.data.table(kind);
      return this.#groups(kind, where).flatMap((group) => table.get(group, view.commit));
    }
    const { log } = this.data;
    const { aggregateType, aggregateId, version, position } = where as Where<EventRow>;
    if (typeof aggregateType === 'string' && typeof aggregateId === 'string') {
      const stream = log.ofStream(view, aggregateType, aggregateId);
      return typeof version === 'number' ? stream.filter((row) => row.version === version) : stream;
    }
    const range: Comparison<number> =
      typeof position === 'number' ? { in: [position] } : (position ?? {});
    if (range.in) return range.in.flatMap((at) => [...log.between(view, at - 1, at)]);
    return log.between(view, range.gt ?? 0, range.lte ?? Infinity);
  }

  /** Rows are grouped by the first column of their key. */
  #groups(kind: RecordKind, where: object): string[] {
    const value = (where as Fields)[SHAPES[kind].key[0] as string];
    if (typeof value === 'string') return [value];
    const { in: among } = (value ?? {}) as Comparison<string>;
    return among ? [...new Set(among)] : this.data.table(kind).keys();
  }
}

export function needsDatabase(): Error {
  return new InvalidArgumentError(
    "uow.db needs a database, and memory() has none. Use sqlite(':memory:') in this test.",
  );
}
