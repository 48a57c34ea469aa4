import type { Awaitable } from '../support/async.js';
import type { JobRow } from './records.js';

/** The key of a recurring job's one row. No other job can have it. */
export const RECURRING = '';

/** A `data` or `metadata` of more bytes comes empty from `take`, so that a claim stays small. */
export const TAKEN_BYTES = 4096;

/** So many characters of an id hold its time and counter, which order jobs that are due together. */
export const ID_ORDER_LENGTH = 18;

/** What `put` copies to a key that has a row. `replaced` has the rules for the other columns. */
export const REPLACED = [
  'data',
  'metadata',
  'dueAt',
  'attempts',
  'error',
  'deaths',
  'copiedAt',
] as const;

/** The rows that one handler takes. */
export interface JobQueue {
  readonly name: string;
  readonly recurring: boolean;
  /** Lets a store leave out the jobs up to this time, and answer `taken` with false. */
  readonly after?: number;
}

export interface JobOutlook {
  readonly now: number;
  /** Milliseconds until a job that has no owner is due: 0 or less if one is, `Infinity` if none waits. */
  readonly dueIn: number;
  /** Whether any job of that name has an owner. */
  readonly taken: boolean;
}

/** The jobs of one name. */
export interface JobTally {
  readonly name: string;
  readonly waiting: number;
  readonly due: number;
  readonly running: number;
  readonly parked: number;
  /** Since when the oldest that is due or running has been due. */
  readonly dueSince: number | null;
  /** When the first of the waiting is due. */
  readonly nextRunAt: number | null;
}

/** The statements on jobs that a session's general ones cannot express. Only `tally` reads them all. */
export interface JobTable {
  /** In a transaction only. The rows have different keys. */
  put(rows: readonly JobRow[]): Awaitable<void>;
  /** Outside a transaction only. Gives jobs that are due to `owner`, oldest first, and waits for none. */
  take(queue: JobQueue, owner: string, limit: number): Awaitable<JobRow[]>;
  outlook(queues: readonly JobQueue[]): Awaitable<JobOutlook[]>;
  tally(now: number, name: string | undefined): Awaitable<JobTally[]>;
}

/**
 * What `put` makes of a key that has a row. If both jobs are due, the new one takes the place of the
 * old one in the queue, or a key that is scheduled again and again would never reach the front.
 * A job that is running has left the queue, and has no place to pass on.
 */
export function replaced(old: JobRow, row: JobRow, now: number): JobRow {
  const stored = { ...row, owner: old.owner, cancelled: old.cancelled | row.cancelled };
  const runAt = row.runAt ?? Infinity;
  if (old.owner !== null || runAt > now || (old.runAt ?? Infinity) > runAt) return stored;
  const id = old.id.slice(0, ID_ORDER_LENGTH) + row.id.slice(ID_ORDER_LENGTH);
  return { ...stored, id, runAt: old.runAt };
}

export function inRunOrder(a: JobRow, b: JobRow): number {
  return (a.runAt ?? 0) - (b.runAt ?? 0) || Number(a.id > b.id) - Number(a.id < b.id);
}
