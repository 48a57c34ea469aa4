import { EVENTS_ONLY } from '../log/placeholder.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { Budget } from './budget.js';
import { correlated, type Criteria, type Range, rangesBack } from './search.js';

const POSITIONS_PER_QUERY = 500;

export interface Latest {
  /** Newest first. */
  readonly events: EventRow[];
  /** The highest position that is left for a further search; nothing if none is. */
  readonly rest: number | undefined;
}

export interface Wanted {
  readonly count: number;
  /** As in `Selection`. */
  readonly clip: number;
}

/** The last events in a range that match, as far as the budget reaches. */
export async function latestEvents(
  session: Session,
  criteria: Criteria,
  { gt, lte }: Range,
  { count, clip }: Wanted,
  budget = new Budget(),
): Promise<Latest> {
  const events: EventRow[] = [];
  for await (const range of rangesBack(session, gt, lte, Budget.STEP)) {
    if (budget.isSpent || events.length === count) return { events, rest: range.lte };
    // One more shows that there are more.
    events.push(...(await lastIn(session, criteria, range, { count: count + 1, clip })));
    const beyond = events[count];
    if (beyond) return { events: events.slice(0, count), rest: beyond.position as number };
    await budget.spend(range);
  }
  return { events, rest: undefined };
}

async function lastIn(
  session: Session,
  { columns, correlationId }: Criteria,
  range: Range,
  { count, clip }: Wanted,
): Promise<EventRow[]> {
  const select = async (position: Range | { in: number[] }) =>
    session.select(
      'events',
      { ...columns, ...EVENTS_ONLY, position },
      { orderBy: 'position', descending: true, limit: count, clip },
    );
  if (correlationId === undefined) return select(range);
  const positions = await correlated(session, correlationId, range);
  const rows: EventRow[] = [];
  while (positions.length > 0 && rows.length < count)
    rows.push(...(await select({ in: positions.splice(-POSITIONS_PER_QUERY) })));
  return rows;
}
