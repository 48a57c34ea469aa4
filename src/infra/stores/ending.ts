import { andThen, type Awaitable, ignore, orElse } from '../support/async.js';
import { UniqueViolationError } from '../support/errors.js';
import type { StoreTransaction } from './port.js';
import type { EventRow } from './records.js';

/** `commitEvents` in ordinary steps, for where no round trip can be saved. */
export function appendAndCommit(
  tx: StoreTransaction,
  events: readonly EventRow[],
): Awaitable<void> {
  const appended = orElse(
    () =>
      andThen(tx.session.append(events), (conflict) => {
        if (conflict) throw new UniqueViolationError('A version of an aggregate is already taken.');
      }),
    (error) => rollBackAndThrow(tx, error),
  );
  return andThen(appended, () => tx.commit());
}

/** If the rollback fails too, the connection is gone and the first error is the one that matters. */
export function rollBackAndThrow(tx: StoreTransaction, error: unknown): Awaitable<never> {
  return andThen(
    orElse(() => tx.rollback(), ignore),
    () => {
      throw error;
    },
  );
}
