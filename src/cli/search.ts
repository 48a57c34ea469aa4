import type { EventRow, Where } from '../infra/stores/records.js';
import { type Mention, searchMetadata } from '../infra/stores/sql/inspection.js';
import { Pager } from '../infra/subscriptions/log.js';
import type { Database } from './database.js';
import { linkIn } from './stored-event.js';

/** Positions that one query looks through when it brings back no payloads. */
const WINDOW = 5000;
/** Few, because each payload may have megabytes. */
const ROWS_AT_ONCE = 32;
const EVENT_ID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

export interface Filter {
  readonly columns: Where<EventRow>;
  readonly correlationId: string | undefined;
}

/** The matching events with positions above `after` and up to `end`, a page at a time. */
export async function* pages(
  database: Database,
  { columns, correlationId }: Filter,
  after: number,
  end: number,
): AsyncGenerator<EventRow[]> {
  if (correlationId !== undefined) {
    for await (const found of mentions(database, JSON.stringify(correlationId), after, end)) {
      const positions = found
        .filter(({ metadata }) => linkIn(metadata, 'correlationId') === correlationId)
        .map(({ position }) => position);
      yield* eventsAt(database, positions, columns);
    }
    return;
  }
  if (after === 0 && columns.aggregateType !== undefined && columns.aggregateId !== undefined) {
    yield* streamPages(database, { ...columns, position: { lte: end } });
    return;
  }
  const pager = new Pager(database.log.gateway);
  for (let position = after; position < end;) {
    const page = await pager.read(position, end, columns);
    position = page.end;
    yield page.rows;
  }
}

/** One aggregate's events have an index, and their versions are in the order of the log. */
async function* streamPages(
  { session }: Database,
  where: Where<EventRow>,
): AsyncGenerator<EventRow[]> {
  for (let version: number | undefined = 0; version !== undefined;) {
    const rows: EventRow[] = await session.select(
      'events',
      { ...where, version: { gt: version } },
      { orderBy: 'version', limit: ROWS_AT_ONCE },
    );
    yield rows;
    version = rows.at(-1)?.version;
  }
}

/** The position behind which the last `count` matching events lie. */
export async function startOfLast(
  database: Database,
  filter: Filter,
  count: number,
  after: number,
  end: number,
): Promise<number> {
  let missing = count;
  for (let top = end, size = ROWS_AT_ONCE; top > after && missing > 0;) {
    const bottom = Math.max(after, top - size);
    const positions: number[] = [];
    for await (const rows of pages(database, filter, bottom, top))
      positions.push(...rows.map(({ position }) => position as number));
    const first = positions.at(-missing);
    if (first !== undefined) return first - 1;
    missing -= positions.length;
    top = bottom;
    size = Math.min(size * 4, WINDOW * 10);
  }
  return count === 0 ? Math.max(after, end) : after;
}

/** Metadata has no index, so the database goes through the range, and sends only what may match. */
export async function* mentions(
  { inspection, session }: Database,
  text: string,
  after: number,
  end: number,
): AsyncGenerator<Mention[]> {
  for (let position = after; position < end; position += WINDOW)
    yield await searchMetadata(
      inspection,
      session,
      position,
      Math.min(end, position + WINDOW),
      text,
    );
}

/** The events at `positions`, in that order, a page at a time. */
export async function* eventsAt(
  { session }: Database,
  positions: readonly number[],
  columns: Where<EventRow> = {},
): AsyncGenerator<EventRow[]> {
  for (let index = 0; index < positions.length; index += ROWS_AT_ONCE) {
    const wanted = positions.slice(index, index + ROWS_AT_ONCE);
    const rows = await session.select('events', { ...columns, position: { in: wanted } });
    yield wanted.flatMap((position) => rows.filter((row) => row.position === position));
  }
}

/** Ids have no index either. This looks back from `near`, in growing steps, and then beyond it. */
export async function findEvent(
  { session }: Database,
  id: string,
  near: number,
): Promise<EventRow | undefined> {
  // An application may state a cause of its own, which PostgreSQL would refuse to compare.
  if (!EVENT_ID.test(id)) return undefined;
  for (let top = near, size = 64; top > 0; top -= size, size *= 16) {
    const [row] = await session.select('events', { id, position: { gt: top - size, lte: top } });
    if (row) return row;
  }
  return (await session.select('events', { id, position: { gt: near } }))[0];
}
