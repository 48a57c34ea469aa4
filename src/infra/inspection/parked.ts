import { Notes } from '../delivery/notes.js';
import { MAX_ERROR_LENGTH } from '../delivery/parking.js';
import type { Session } from '../stores/port.js';
import type { HoldRow, Where } from '../stores/records.js';
import { parkedEventOf, readStates, type State } from './states.js';
import type { ParkedEvent } from './types.js';

const MAX_NOTES = 5000;

export interface Outline extends State {
  /** Conditions for the holds that are parked. */
  readonly parkedHolds: readonly Where<HoldRow>[];
  /** Whether `late` is all of them. */
  readonly complete: boolean;
}

export interface ListedEvent extends ParkedEvent {
  readonly subscription: string;
  readonly position: number;
}

/** Every subscription, without reading what it holds. */
export async function readOutlines(
  session: Session,
  stuckHere?: readonly HoldRow[],
): Promise<Outline[]> {
  const subscriptions = await session.select('subscriptions', {}, { orderBy: 'name' });
  const notes = subscriptions.map((row) => new Notes(row));
  const needed = notes.flatMap(({ filters, stuck }) => [filters, stuck]);
  const others = await session.select(
    'holds',
    { subscription: { startsWith: Notes.PREFIX, notIn: needed } },
    { limit: MAX_NOTES, clip: 0 },
  );
  const holds = [...(await session.select('holds', { subscription: { in: needed } })), ...others];
  const complete = others.length < MAX_NOTES;
  return (await readStates(session, subscriptions, holds, stuckHere)).map((state) => {
    const [own, late] = state.history.notes.holdNames;
    const parkedHolds: Where<HoldRow>[] = [{ subscription: own, retryAt: null }];
    if (state.late.length > 0 || !complete)
      parkedHolds.push({
        subscription: late,
        retryAt: null,
        eventType: { in: state.filter.types },
      });
    return { ...state, parkedHolds, complete };
  });
}

export async function countParked(
  session: Session,
  { parkedHolds }: Outline,
  only: Where<HoldRow> = {},
): Promise<number> {
  let count = 0;
  for (const where of parkedHolds) count += await session.count('holds', both(where, only));
  return count;
}

/** In the order of the log. */
export async function listParked(
  session: Session,
  { name, parkedHolds }: Outline,
  only: Where<HoldRow>,
  limit: number,
): Promise<ListedEvent[]> {
  const selection = { orderBy: 'position', limit, clip: MAX_ERROR_LENGTH } as const;
  const rows: HoldRow[] = [];
  for (const where of parkedHolds)
    rows.push(...(await session.select('holds', both(where, only), selection)));
  return rows
    .sort((a, b) => a.position - b.position)
    .slice(0, limit)
    .map((row) => ({ ...parkedEventOf(row), subscription: name, position: row.position }));
}

function both(where: Where<HoldRow>, only: Where<HoldRow>): Where<HoldRow> {
  return { ...where, ...only, eventType: only.eventType ?? where.eventType };
}
