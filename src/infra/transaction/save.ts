import { andThen, type Awaitable, orElse } from '../support/async.js';
import type { StoreTransaction } from '../stores/port.js';
import type { Scope } from './scope.js';

/** Writes the participant's changes into the database transaction. The caller has the turn. */
export function save(scope: Scope): Awaitable<void> {
  const { tx } = scope;
  const { participant } = tx;
  if (!participant) return;
  return orElse(
    () =>
      andThen(participant.validate(), () => {
        const changes = participant.collect(scope);
        if (!changes) return;
        for (const lock of changes.locks) claim(scope, lock);
        return scope.connected(() =>
          // Within the tracked call, so that a rollback finds the undo steps of all it reverts.
          andThen(changes.write(tx.connection as StoreTransaction), () => {
            changes.written();
          }),
        );
      }),
    (error) => {
      // Part of it may be written, so catching the error must not lead to a commit.
      scope.doom(error);
      throw error;
    },
  );
}

/** Notes that `scope` is about to lock an aggregate. Returns whether it does not hold it already. */
export function claim(scope: Scope, lock: string): boolean {
  if (!scope.tx.claim(lock)) return false;
  scope.onRollback(() => scope.tx.locks?.delete(lock));
  return true;
}
