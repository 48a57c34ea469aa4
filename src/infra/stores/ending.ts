import { andThen, type Awaitable, orElse } from '../support/async.js';
import { UniqueViolationError } from '../support/errors.js';
import type { AppendConflict, Session, StoreTransaction } from './port.js';
import type { EventRow } from './records.js';

/** Runs `work` and commits, or rolls back if it throws. */
export async function commitAfter<T>(
  tx: StoreTransaction,
  work: (session: Session) => Awaitable<T>,
): Promise<T> {
  let result: T;
  try {
    result = await work(tx.session);
  } catch (error) {
    return rollBackAndThrow(tx, error);
  }
  await tx.commit();
  return result;
}

/** `commitEvents` in ordinary steps, for where no round trip can be saved. */
export function appendAndCommit(
  tx: StoreTransaction,
  events: readonly EventRow[],
): Awaitable<void> {
  // Chained by hand: SQLite answers at once, and a lone unit would feel the promises.
  const appended = orElse(
    () => andThen(tx.session.append(events), refuseConflict),
    (error) => rollBackAndThrow(tx, error),
  );
  return andThen(appended, () => tx.commit());
}

function refuseConflict(conflict: AppendConflict | undefined): void {
  if (conflict) throw versionTaken();
}

/** How `commitEvents` refuses. No caller sees it: each unit is then written apart. */
export function versionTaken(): Error {
  return new UniqueViolationError('A version is already taken.');
}

/** If the rollback fails, the connection is gone, to the same effect. */
export async function rollBackQuietly(tx: StoreTransaction): Promise<void> {
  try {
    await tx.rollback();
  } catch {
    // The error that led here is the one that matters.
  }
}

export async function rollBackAndThrow(tx: StoreTransaction, error: unknown): Promise<never> {
  await rollBackQuietly(tx);
  throw error;
}
