import { UNPARKED } from '../delivery/parking.js';
import { PARKED_JOBS } from '../inspection/jobs.js';
import { RECURRING } from '../stores/job-table.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { chunksOf } from '../support/chunks-of.js';
import { groupBy } from '../support/group-by.js';
import { newJobRow } from './job-row.js';

const KEYS_PER_STATEMENT = 256;
const NOT_NULL = { lte: Number.MAX_SAFE_INTEGER };

/** Rows of one name, few enough for one statement. */
export interface Batch {
  readonly rows: readonly JobRow[];
  /** Finds them, for as long as they have the owner that they had. */
  readonly where: { name: string; owner: string | null; key: { in: string[] } };
}

export function batchesOf(all: readonly JobRow[]): Batch[] {
  return [...groupBy(all, ({ name, owner }) => `${name}\0${owner}`).values()]
    .flatMap((group) => chunksOf(group, KEYS_PER_STATEMENT))
    .map((rows) => {
      const { name, owner } = rows[0] as JobRow;
      return { rows, where: { name, owner, key: { in: rows.map(({ key }) => key) } } };
    });
}

/** Finds a claimed job, unless it has been replaced, cancelled or taken over. */
export function claimOf({ key, name, id, owner }: JobRow): Partial<JobRow> {
  return { key, name, id, owner };
}

/** Takes the place of a key's job. It stays only while that key is running, to fence the run. */
export function cancellation(name: string, key: string): JobRow {
  return { ...newJobRow(name, key, 'null', '{}'), cancelled: 1 };
}

/** Stores jobs and cancellations, in a transaction. Of those with one key, the last counts. */
export async function putJobs(session: Session, rows: readonly JobRow[]): Promise<void> {
  const last = new Map<string, JobRow>();
  for (const row of rows) {
    const place = `${row.key}\0${row.name}`;
    last.set(place, last.get(place)?.cancelled ? { ...row, cancelled: 1 } : row);
  }
  // In one order, so that two units with the same keys do not deadlock.
  const sorted = [...last.keys()].sort().map((place) => last.get(place) as JobRow);
  await session.jobs.put(sorted);
  for (const { where } of batchesOf(sorted.filter(({ runAt }) => runAt === null)))
    await session.delete('jobs', { ...where, runAt: null });
}

/** Pairs each job whose key still has a row with that row. */
export async function reread(
  session: Session,
  { rows, where: { name, key } }: Batch,
): Promise<[row: JobRow, stored: JobRow][]> {
  const byKey = new Map(rows.map((row) => [row.key, row]));
  // Only a recurring job's data is needed, for its next turn.
  const selection = byKey.has(RECURRING) ? {} : { clip: 0 };
  const found = await session.select('jobs', { name, key }, selection);
  return found.map((stored) => [byKey.get(stored.key) as JobRow, stored]);
}

/**
 * Ends claims, and waits for no row. Gives the jobs whose rows are locked, and so still claimed.
 * @param set More to store in each job that stays.
 */
export async function release(
  session: Session,
  claimed: readonly JobRow[],
  set: Partial<JobRow> = {},
): Promise<JobRow[]> {
  const locked: JobRow[] = [];
  for (const batch of batchesOf(claimed)) {
    const { rows, where } = batch;
    const waiting = { ...where, runAt: NOT_NULL };
    let count = await session.update('jobs', waiting, { ...set, owner: null }, 'unlessLocked');
    // A cancelled job's row was only kept for its claim.
    if (count < rows.length)
      count += await session.delete('jobs', { ...where, runAt: null }, 'unlessLocked');
    if (count === rows.length) continue;
    for (const [row, { owner }] of await reread(session, batch))
      if (owner === row.owner) locked.push(row);
  }
  return locked;
}

/** As `release`, for jobs that have not run to their end, and so are owed. */
export async function putBack(
  session: Session,
  claimed: readonly JobRow[],
  set?: Partial<JobRow>,
): Promise<JobRow[]> {
  for (const { key, name, owner } of claimed.filter(({ key }) => key === RECURRING)) {
    // Release 1.1 replaces the turn that is running when it changes a schedule.
    const now = await session.now();
    const later = { key, name, owner, cancelled: 0, runAt: { gt: now } };
    await session.update('jobs', later, { dueAt: now, runAt: now }, 'unlessLocked');
  }
  return release(session, claimed, set);
}

export async function unpark(session: Session, name: string, key?: string): Promise<number> {
  const { attempts, error } = UNPARKED;
  const due = { attempts, error, runAt: await session.now() };
  return session.update('jobs', { name, key, ...PARKED_JOBS }, due);
}
