// The library's statements, as the model runs them.
import type {
  AppTables,
  AppTable,
  Cell,
  RowQuery,
  Shape,
} from '../../../src/infra/stores/app-tables.js';
import {
  inRunOrder,
  type JobQueue,
  type JobTable,
  RECURRING,
  replaced,
} from '../../../src/infra/stores/job-table.js';
import { ascending, clipped, tallyOf } from '../../../src/infra/stores/memory/rows.js';
import { MemoryTables } from '../../../src/infra/stores/memory/tables.js';
import type { HeadRequest, LogHead, Session, Provided } from '../../../src/infra/stores/port.js';
import type {
  EventRow,
  Fact,
  JobRow,
  NewEvent,
  Selection,
} from '../../../src/infra/stores/records.js';
import { conflictWith } from '../../../src/infra/stores/stream-version.js';
import { world } from '../scheduler.js';
import type { Statement } from './server.js';
import type { Row, TableName } from './tables.js';
import type { Transaction } from './transaction.js';

/** Takes a statement to the server. `about` describes it for the trace. */
export type Send = <T>(about: readonly unknown[], statement: Statement<T>) => Promise<T>;

/** The order of insertion, which is not the order of the commits. */
const sequenceOf = (event: Row) => event.sequence as number;

export function sessionOn(send: Send): Session {
  const session = {
    readStream: (aggregateType: string, aggregateId: string, after: number) =>
      send(['read stream', aggregateId], (tx) =>
        streamOf(tx, { aggregateType, aggregateId })
          .filter(({ version }) => version > after)
          .map((row) => [row.type, row.schemaVersion, row.data, row.version, row.id]),
      ),
    append: (events: readonly NewEvent[]) =>
      send(['append', events.map(nameOf)], (tx) => append(tx, events)),
    // Appends are safe without it, and the application here never relies on it.
    lockStream: () => send(['lock stream'], () => undefined),
    select: (table: TableName, where: Row, selection: Selection<Row> = {}) =>
      send(['select', table, where], (tx) => select(tx, table, where, selection)),
    count: (table: TableName, where: Row, { provided }: Provided = { provided: [] }) =>
      send(['count', table, where, ...provided], (tx) => {
        const holds = (fact: Fact) => tx.select(fact.kind, fact.where).length > 0 === fact.exists;
        return provided.every(holds) ? tx.select(table, where).length : 0;
      }),
    insert: (table: TableName, rows: readonly Row[], how?: string) =>
      send(['insert', table, rows], (tx) => tx.insert(table, rows.map(copy), how !== undefined)),
    update: (table: TableName, where: Row, set: Row, how?: 'unlessLocked' | Provided) => {
      const provided = typeof how === 'object' ? how.provided : [];
      return send(['update', table, where, set, ...provided], (tx) => {
        const holds = (fact: Fact) => tx.select(fact.kind, fact.where).length > 0 === fact.exists;
        return provided.every(holds) ? tx.update(table, where, set, how === 'unlessLocked') : 0;
      });
    },
    delete: (table: TableName, where: Row, how?: 'unlessLocked') =>
      send(['delete', table, where], (tx) => tx.delete(table, where, how !== undefined)),
    tally: (conditions: readonly Row[]) =>
      send(['tally'], (tx) =>
        conditions.map((where) => tallyOf(tx.select('events', where) as never)),
      ),
    sizes: (where: Row) =>
      send(['sizes'], (tx) =>
        tx.select('events', where).map(({ position }) => ({ position, bytes: 100 })),
      ),
    now: () => send(['now'], () => world.date),
    native: (_writes: boolean, work: (send: Send) => unknown) => work(send),
    get jobs() {
      return jobsOn(send);
    },
    get tables() {
      return tablesOn(send);
    },
  };
  return session as unknown as Session;
}

function copy<T extends object>(row: T): T {
  return { ...row };
}

export function nameOf({
  aggregateId,
  version,
}: Pick<EventRow, 'aggregateId' | 'version'>): string {
  return `${aggregateId}@${version}`;
}

function select(
  tx: Transaction,
  table: TableName,
  where: Row,
  selection: Selection<Row>,
): object[] {
  const rows = tx.select(table, where);
  if (selection.orderBy) rows.sort(ascending([selection.orderBy]));
  if (selection.descending) rows.reverse();
  const { limit, clip } = selection;
  return rows.slice(0, limit).map((row) => (clip === undefined ? row : clipped(row, clip)));
}

function streamOf(tx: Transaction, { aggregateType, aggregateId }: Row): EventRow[] {
  return select(tx, 'events', { aggregateType, aggregateId }, { orderBy: 'version' }) as EventRow[];
}

export function append(tx: Transaction, events: readonly NewEvent[]) {
  tx.reserve('events', events as never);
  for (const event of events) {
    const stream = streamOf(tx, event as never);
    const conflict = stream.some(({ version }) => version === event.version)
      ? { event, actualVersion: stream.at(-1)!.version }
      : conflictWith(event, stream.at(-1));
    if (conflict) return conflict;
    tx.put('events', { ...event, sequence: world.now + stream.length / 1e6 });
  }
  return undefined;
}

/** Gives the committed events their positions, in the order in which they were inserted. */
export function head(tx: Transaction, request: HeadRequest = {}): LogHead {
  const unplaced = tx
    .lock('events', { position: null })
    .sort((a, b) => sequenceOf(a) - sequenceOf(b));
  let last: Row | undefined;
  let idAtLandmark;
  const types = new Set<unknown>();
  const see = (event: Row): void => {
    const position = event.position as number;
    if (position > ((last?.position as number | undefined) ?? 0)) last = event;
    if (position === request.landmark) idAtLandmark = event.id;
    if (position > (request.typesAfter ?? Infinity)) types.add(event.type);
  };
  for (const event of tx.select('events', {})) if (event.position !== null) see(event);
  for (const event of unplaced) {
    const placed = { ...event, position: ((last?.position as number | undefined) ?? 0) + 1 };
    tx.put('events', placed);
    see(placed);
  }
  return {
    position: last?.position ?? 0,
    id: last?.id,
    idAtLandmark,
    complete: true,
    types: request.typesAfter === undefined ? undefined : [...types],
  } as LogHead;
}

function jobsOn(send: Send): Omit<JobTable, 'tally'> {
  const free = (tx: Transaction, { name, recurring, after = -Infinity }: JobQueue) =>
    (tx.select('jobs', { name, owner: null, runAt: { gt: after } }) as unknown as JobRow[])
      .filter(({ key }) => (key === RECURRING) === recurring)
      .sort(inRunOrder);
  return {
    put: (rows) => send(['put jobs', rows], (tx) => putJobs(tx, rows)),
    take: (queue, owner, limit) =>
      send(['take jobs', queue.name, owner], (tx) => {
        const due = free(tx, queue).filter(
          (row) => row.runAt! <= world.date && !tx.tables.slotOf('jobs', row as never).holder,
        );
        const taken = due.slice(0, limit).map((row) => ({ ...row, owner, cancelled: 0 }));
        for (const row of taken) tx.put('jobs', row);
        return taken.map(copy);
      }),
    outlook: (queues) =>
      send(['outlook'], (tx) =>
        queues.map((queue) => ({
          now: world.date,
          dueIn: (free(tx, queue)[0]?.runAt ?? Infinity) - world.date,
          taken: tx.select('jobs', { name: queue.name, owner: { gt: '' } }).length > 0,
        })),
      ),
  };
}

function putJobs(tx: Transaction, rows: readonly JobRow[]): void {
  const before = tx.reserve('jobs', rows as never) as (JobRow | undefined)[];
  for (const [index, row] of rows.entries()) {
    const old = before[index];
    const stored = old ? replaced(old, row, world.date) : row;
    tx.put('jobs', { ...stored });
    const fate = row.cancelled ? 'cancelled' : 'replaced';
    if (old) tx.update('scheduled', { id: old.id }, { fate });
    if (row.runAt !== null) tx.put('scheduled', { id: stored.id, name: row.name, fate: 'owed' });
  }
}

/** The table of `notes`, which has only an id and a version. */
function tablesOn(send: Send): AppTables {
  const rowOf = (table: AppTable, columns: readonly number[], cells: readonly Cell[]): Row =>
    Object.fromEntries(columns.map((column, at) => [table.properties[column]!, cells[at]]));
  const write = (tx: Transaction, { kind, table, set, match }: Shape, cells: readonly Cell[]) => {
    const row = rowOf(table, set, cells);
    if (kind !== 'insert')
      return tx.update('notes', rowOf(table, match, cells.slice(set.length)), row);
    if (tx.reserve('notes', [row])[0]) return 0;
    tx.put('notes', row);
    return 1;
  };
  // All that needs no rows is as in memory().
  return Object.assign(Object.create(MemoryTables.prototype) as AppTables, {
    hasNoCatalog: true,
    read: (table: AppTable, { among, lock }: RowQuery) =>
      send(['read notes', among!.cells], (tx) =>
        tx[lock ? 'lock' : 'select']('notes', { id: { in: among!.cells } }).map((row) =>
          table.properties.map((name) => row[name]),
        ),
      ),
    async write(shape: Shape, rows: readonly Cell[][]) {
      const hits = [];
      for (const cells of rows)
        hits.push(await send([shape.kind, 'notes', cells], (tx) => write(tx, shape, cells)));
      return { hits, returned: rows.map(() => []) };
    },
  });
}
