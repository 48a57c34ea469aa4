import { UNPARKED } from '../delivery/parking.js';
import { PARKED_JOBS } from '../inspection/jobs.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { chunksOf } from '../support/chunks-of.js';
import { groupBy } from '../support/group-by.js';
import { newJobRow } from './job-row.js';

const KEYS_PER_STATEMENT = 256;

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

/** Ends claims without finishing their jobs, in a transaction. */
export async function release(session: Session, rows: readonly JobRow[]): Promise<void> {
  for (const { where } of batchesOf(rows)) {
    if ((await session.update('jobs', where, { owner: null })) > 0)
      await session.delete('jobs', { ...where, owner: null, runAt: null, error: null });
  }
}

export async function unpark(session: Session, name: string, key?: string): Promise<number> {
  const { attempts, error } = UNPARKED;
  const due = { attempts, error, runAt: await session.now() };
  return session.update('jobs', { name, key, ...PARKED_JOBS }, due);
}
