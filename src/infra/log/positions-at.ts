import type { Session } from '../stores/port.js';
import { firstAfter } from './pager.js';

/**
 * For each time, about where the events recorded after it begin. Times have no index, so this halves
 * ranges of positions, with one query a round for all of them.
 */
export async function positionsAt(
  session: Session,
  times: readonly number[],
  end: number,
): Promise<number[]> {
  const ranges = times.map((time) => ({ time, low: 0, high: end }));
  const middleOf = ({ low, high }: { low: number; high: number }) => Math.ceil((low + high) / 2);
  for (;;) {
    const open = ranges.filter(({ low, high }) => low < high);
    if (open.length === 0) return ranges.map(({ low }) => low);
    const recorded = await timesAt(session, [...new Set(open.map(middleOf))]);
    for (const range of open) {
      const middle = middleOf(range);
      if ((recorded.get(middle) ?? -Infinity) > range.time) range.high = middle - 1;
      else range.low = middle;
    }
  }
}

/** A position that has been pruned gets the time of the next event. */
async function timesAt(session: Session, positions: number[]): Promise<Map<number | null, number>> {
  const rows = await session.select('events', { position: { in: positions } }, { clip: 0 });
  const times = new Map(rows.map(({ position, recordedAt }) => [position, recordedAt]));
  let next;
  for (const position of positions.filter((each) => !times.has(each)).sort((a, b) => a - b)) {
    if ((next?.position ?? 0) < position) next = await firstAfter(session, position);
    if (next) times.set(position, next.recordedAt);
  }
  return times;
}
