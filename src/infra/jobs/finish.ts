import { RECURRING } from '../stores/job-table.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { nextOccurrence } from './recurrence.js';
import { batchesOf } from './writes.js';

/** Stores that claimed jobs have run. False if one was cancelled or taken over, and is left as it is. */
export async function finish(session: Session, claimed: readonly JobRow[]): Promise<boolean> {
  let count = 0;
  for (const { rows, where } of batchesOf(claimed)) {
    const first = rows[0] as JobRow;
    const same = { ...where, id: { in: rows.map(({ id }) => id) } };
    const ended = await (first.key === RECURRING
      ? session.update('jobs', same, nextOccurrence(first, await session.now()))
      : session.delete('jobs', same));
    count += ended;
    // The rest were scheduled again while they ran, and their new jobs stay.
    if (ended < rows.length)
      count += await session.update('jobs', { ...where, cancelled: 0 }, { owner: null });
  }
  return count === claimed.length;
}
