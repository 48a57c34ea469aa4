import { RECURRING } from '../stores/job-table.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { nextOccurrence } from './recurrence.js';
import { type Batch, batchesOf, cancellation, claimOf, reread, release } from './writes.js';

/**
 * Stores, in their handlers' transaction, that claimed jobs have run. False if one was cancelled or
 * taken over, and is left as it is.
 */
export async function finish(session: Session, claimed: readonly JobRow[]): Promise<boolean> {
  let count = 0;
  for (const batch of batchesOf(claimed)) {
    const ended = await end(session, batch);
    count += ended;
    // The rest were scheduled again while they ran, and their new jobs stay.
    if (ended < batch.rows.length)
      count += await session.update('jobs', { ...batch.where, cancelled: 0 }, { owner: null });
  }
  return count === claimed.length;
}

/** Stores that handlers without a transaction have succeeded. Gives the jobs whose rows are locked. */
export async function finishUnlocked(
  session: Session,
  claimed: readonly JobRow[],
): Promise<JobRow[]> {
  const locked: JobRow[] = [];
  for (const batch of batchesOf(claimed)) {
    if ((await end(session, batch, 'unlessLocked')) === batch.rows.length) continue;
    const replaced: JobRow[] = [];
    for (const [row, stored] of await reread(session, batch)) {
      if (stored.id !== row.id) {
        if (stored.owner === row.owner) replaced.push(row);
      } else if (stored.owner === row.owner || !(await endTakenOver(session, stored))) {
        locked.push(row);
      }
    }
    locked.push(...(await release(session, replaced)));
  }
  return locked;
}

/** Deletes the jobs, or moves a recurring one on to its next turn. Gives their number. */
async function end(
  session: Session,
  { rows, where }: Batch,
  how?: 'unlessLocked',
): Promise<number> {
  const first = rows[0] as JobRow;
  const same = { ...where, id: { in: rows.map(({ id }) => id) } };
  return first.key === RECURRING
    ? session.update('jobs', same, nextOccurrence(first, await session.now()), how)
    : session.delete('jobs', same, how);
}

/**
 * A job that succeeded is done, even if its process lost the lease meanwhile. Where another process
 * has begun it again, that run is cancelled, and keeps the key until it ends.
 */
async function endTakenOver(session: Session, stored: JobRow): Promise<boolean> {
  const { name, key, owner } = stored;
  if (owner === null)
    return (await end(session, batchesOf([stored])[0] as Batch, 'unlessLocked')) > 0;
  const { id, runAt, error } = cancellation(name, key);
  const next =
    key === RECURRING ? nextOccurrence(stored, await session.now()) : { id, runAt, error };
  const set = { ...next, owner, cancelled: 1 };
  return (await session.update('jobs', claimOf(stored), set, 'unlessLocked')) > 0;
}
