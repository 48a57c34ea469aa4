import { firstAfter } from '../log/pager.js';
import { isPlaceholder } from '../log/placeholder.js';
import { positionsAt } from '../log/positions-at.js';
import { isPruned } from '../log/pruned.js';
import type { Session } from '../stores/port.js';

/** The events recorded in one stretch of time. */
export interface Bucket {
  readonly start: number;
  readonly count: number;
  /** The position of the last of them. */
  readonly last: number;
}

/**
 * The `length` stretches of `width` milliseconds up to the one that holds `now`. They are counted by
 * their first and last positions, so that a busy hour costs no more than a quiet one.
 */
export async function readActivity(
  session: Session,
  end: number,
  now: number,
  { width, length }: { readonly width: number; readonly length: number },
): Promise<Bucket[]> {
  const latest = now - (now % width);
  const starts = Array.from({ length }, (_, index) => latest - (length - 1 - index) * width);
  const justBefore = starts.map((start) => start - 1);
  const edges = await positionsAt(session, justBefore, end);
  const pruned = await isPruned(session);
  const buckets: Bucket[] = [];
  for (const [index, start] of starts.entries()) {
    const last = edges[index + 1] ?? end;
    let after = edges[index] as number;
    // What was pruned before a stretch's first event may have been of any earlier time.
    const first = pruned && after < last ? await firstAfter(session, after) : undefined;
    if (first) after = (first.position as number) - (isPlaceholder(first) ? 0 : 1);
    buckets.push({ start, count: Math.max(0, last - after), last });
  }
  return buckets;
}
