import { decode } from '../../domain/payload/decode.js';
import { eventsAt, firstAfter, Pager } from '../log/pager.js';
import { EVENTS_ONLY } from '../log/placeholder.js';
import type { Session } from '../stores/port.js';
import type { EventRow, Mention, Where } from '../stores/records.js';

/** Positions that one query looks through when it brings back no payloads. */
const WINDOW = 5000;
const FIRST_WINDOW = 32;
const VERSIONS_AT_ONCE = 500;
const EVENT_ID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/** A log to search in. */
export interface Source {
  readonly session: Session;
  /** The events in a range whose stored metadata contains `text`, and perhaps others, in order. */
  searchMetadata(after: number, end: number, text: string): Promise<Mention[]>;
}

export interface Criteria {
  readonly columns: Where<EventRow>;
  readonly correlationId: string | undefined;
}

/** The matching events with positions above `after` and up to `end`, a page at a time. */
export async function* pages(
  source: Source,
  { columns, correlationId }: Criteria,
  after: number,
  end: number,
): AsyncGenerator<EventRow[]> {
  if (correlationId !== undefined) {
    for await (const found of mentions(source, JSON.stringify(correlationId), after, end)) {
      const positions = found
        .filter(({ metadata }) => linkIn(metadata, 'correlationId') === correlationId)
        .map(({ position }) => position);
      yield* eventsAt(source.session, positions, { ...columns, ...EVENTS_ONLY });
    }
    return;
  }
  if (after === 0 && columns.aggregateType !== undefined && columns.aggregateId !== undefined) {
    yield* streamPages(source, { ...columns, ...EVENTS_ONLY, position: { lte: end } });
    return;
  }
  const pager = new Pager(source.session);
  for (let position = after; position < end;) {
    const page = await pager.read(position, end, columns);
    position = page.end;
    yield page.rows;
  }
}

/** One aggregate's events have an index, and their versions are in the order of the log. */
async function* streamPages(
  { session }: Source,
  where: Where<EventRow>,
): AsyncGenerator<EventRow[]> {
  for (let version: number | undefined = 0; version !== undefined;) {
    const rows: EventRow[] = await session.select(
      'events',
      { ...where, version: { gt: version } },
      { orderBy: 'version', limit: VERSIONS_AT_ONCE, clip: 0 },
    );
    yield* eventsAt(
      session,
      rows.map(({ position }) => position as number),
    );
    version = rows.at(-1)?.version;
  }
}

/** The position behind which the last `count` matching events lie. */
export async function startOfLast(
  source: Source,
  criteria: Criteria,
  count: number,
  after: number,
  end: number,
): Promise<number> {
  const start = await startOf(source, after, end);
  let missing = count;
  for (let top = end, size = FIRST_WINDOW; top > start && missing > 0;) {
    const bottom = Math.max(start, top - size);
    const positions: number[] = [];
    for await (const rows of pages(source, criteria, bottom, top))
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
  source: Source,
  text: string,
  after: number,
  end: number,
): AsyncGenerator<Mention[]> {
  for (let position = after; position < end; position += WINDOW) {
    position = await startOf(source, position, end);
    yield await source.searchMetadata(position, Math.min(end, position + WINDOW), text);
  }
}

/** `after`, or the end of the gap that pruning has left behind it. */
async function startOf({ session }: Source, after: number, end: number): Promise<number> {
  return Math.min(end, ((await firstAfter(session, after))?.position ?? Infinity) - 1);
}

/** Ids have no index either. This looks back from `near`, in growing steps, and then beyond it. */
export async function findEvent(
  { session }: Source,
  id: string,
  near: number,
): Promise<EventRow | undefined> {
  // An application may state a cause of its own, which PostgreSQL would refuse to compare.
  if (!EVENT_ID.test(id)) return undefined;
  const event = { id, ...EVENTS_ONLY };
  for (let top = near, size = 64; top > 0; top -= size, size *= 16) {
    const [row] = await session.select('events', {
      ...event,
      position: { gt: top - size, lte: top },
    });
    if (row) return row;
  }
  return (await session.select('events', { ...event, position: { gt: near } }))[0];
}

/** One of the ids in stored metadata; nothing if it is absent or unreadable. */
export function linkIn(metadata: string, key: 'correlationId' | 'causationId'): string | undefined {
  try {
    const value = (decode(metadata) as Record<string, unknown>)[key];
    return typeof value === 'string' ? value : undefined;
  } catch {
    return undefined;
  }
}
