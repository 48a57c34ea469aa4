import { decode } from '../../domain/payload/decode.js';
import { eventsAt, firstAfter, Pager } from '../log/pager.js';
import { EVENTS_ONLY } from '../log/placeholder.js';
import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import { UUID } from './text.js';

/** Positions that one query looks through when it brings back no payloads. */
const WINDOW = 5000;
const FIRST_WINDOW = 32;
const VERSIONS_AT_ONCE = 500;

/** Of positions. */
export interface Range {
  readonly gt: number;
  readonly lte: number;
}

export interface Criteria {
  readonly columns: Where<EventRow>;
  readonly correlationId: string | undefined;
}

/** The matching events with positions above `after` and up to `end`, a page at a time. */
export async function* pages(
  session: Session,
  { columns, correlationId }: Criteria,
  after: number,
  end: number,
): AsyncGenerator<EventRow[]> {
  if (correlationId !== undefined) {
    for await (const range of rangesOn(session, after, end)) {
      const positions = await correlated(session, correlationId, range);
      yield* eventsAt(session, positions, { ...columns, ...EVENTS_ONLY });
    }
    return;
  }
  if (after === 0 && columns.aggregateType !== undefined && columns.aggregateId !== undefined) {
    yield* streamPages(session, { ...columns, ...EVENTS_ONLY, position: { lte: end } });
    return;
  }
  const pager = new Pager(session);
  for (let position = after; position < end;) {
    const page = await pager.read(position, end, columns);
    position = page.end;
    yield page.rows;
  }
}

/** One aggregate's events have an index, and their versions are in the order of the log. */
async function* streamPages(session: Session, where: Where<EventRow>): AsyncGenerator<EventRow[]> {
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
  session: Session,
  criteria: Criteria,
  count: number,
  after: number,
  end: number,
): Promise<number> {
  if (count === 0) return Math.max(after, end);
  let missing = count;
  for await (const { gt, lte } of rangesBack(session, after, end, WINDOW * 10)) {
    const positions: number[] = [];
    for await (const rows of pages(session, criteria, gt, lte))
      positions.push(...rows.map(({ position }) => position as number));
    const first = positions.at(-missing);
    if (first !== undefined) return first - 1;
    missing -= positions.length;
  }
  return after;
}

/** Metadata has no index, so the database goes through the range, and sends only what may match. */
export async function correlated(session: Session, id: string, position: Range): Promise<number[]> {
  const found = await session.mentions({ position, metadata: { contains: JSON.stringify(id) } });
  return found
    .filter(({ metadata }) => linkIn(metadata, 'correlationId') === id)
    .map((mention) => mention.position);
}

/** From `after` up to `end`, in steps that one query can look through. */
export async function* rangesOn(
  session: Session,
  after: number,
  end: number,
  size = WINDOW,
): AsyncGenerator<Range> {
  for (let gt = after; gt < end; gt += size) {
    gt = await startOf(session, gt, end);
    yield { gt, lte: Math.min(end, gt + size) };
  }
}

/** From `end` down to `after`. The steps grow, since what is wanted is mostly near. */
export async function* rangesBack(
  session: Session,
  after: number,
  end: number,
  largest: number,
): AsyncGenerator<Range> {
  const start = await startOf(session, after, end);
  for (let lte = end, size = FIRST_WINDOW; lte > start; size = Math.min(size * 4, largest)) {
    const gt = Math.max(start, lte - size);
    yield { gt, lte };
    lte = gt;
  }
}

/** `after`, or the end of the gap that pruning has left behind it. */
async function startOf(session: Session, after: number, end: number): Promise<number> {
  return Math.min(end, ((await firstAfter(session, after))?.position ?? Infinity) - 1);
}

/** Ids have no index either. This looks back from `near`, in growing steps, and then beyond it. */
export async function findEvent(
  session: Session,
  id: string,
  near: number,
): Promise<EventRow | undefined> {
  // An application may state a cause of its own, which PostgreSQL would refuse to compare.
  if (!UUID.test(id)) return undefined;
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
