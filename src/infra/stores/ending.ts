import { UniqueViolationError } from '../support/errors.js';
import type { StoreTransaction } from './port.js';
import type { EventRow } from './records.js';

/** `commitEvents` in ordinary steps, for where no round trip can be saved. */
export async function appendAndCommit(
  tx: StoreTransaction,
  events: readonly EventRow[],
): Promise<void> {
  try {
    if (await tx.session.append(events))
      throw new UniqueViolationError('A version of an aggregate is already taken.');
  } catch (error) {
    return rollBackAndThrow(tx, error);
  }
  return tx.commit();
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
