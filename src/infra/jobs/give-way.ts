import { commitAfter } from '../stores/ending.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { DeadlockError, LockTimeoutError } from '../support/errors.js';
import type { Database } from '../transaction/database/database.js';

/**
 * Writes to many jobs in one transaction, or, if one of them is locked, to each in its own. Waiting
 * with some of them locked could deadlock a unit that has several of their keys.
 */
export async function givingWay(
  database: Database,
  rows: readonly JobRow[],
  write: (session: Session, rows: readonly JobRow[]) => Promise<void>,
): Promise<void> {
  try {
    if (rows.length > 1) {
      const tx = await database.backend.begin({ shared: true, housekeeping: true });
      await commitAfter(tx, (session) => write(session, rows));
      return;
    }
  } catch (error) {
    if (!(error instanceof LockTimeoutError || error instanceof DeadlockError)) throw error;
  }
  for (const row of rows) await database.atomically((session) => write(session, [row]));
}
