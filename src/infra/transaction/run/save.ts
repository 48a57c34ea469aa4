import type { Awaitable } from '../../support/async.js';
import type { Scope } from '../state/scope.js';
import type { ChangeTracker } from '../state/transaction.js';

/**
 * Writes the tracked changes into the database transaction. The caller has the turn.
 *
 * @param found What `findChangedRows` has just given.
 */
export async function save(scope: Scope, found?: ChangeTracker['collect']): Promise<void> {
  const { tx } = scope;
  try {
    const validating = tx.tracker?.validate();
    if (validating) await validating;
    const changes = found && !validating ? found(scope) : tx.tracker?.collect(scope);
    if (!changes) return;
    for (const lock of changes.locks) tx.lock(scope, lock);
    await scope.connected(async (begun) => {
      await changes.write(begun);
      // Within the tracked call, so that a rollback finds the undo steps of all it reverts.
      changes.written();
    });
  } catch (error) {
    // Part of it may be written, so catching the error must not lead to a commit.
    scope.doom(error);
    throw error;
  }
}

/** Saves only if rows have changed, since events alone need not begin the transaction. */
export function saveChangedRows(scope: Scope): Promise<void> | undefined {
  const found = scope.tx.tracker?.findChangedRows();
  return found && save(scope, found);
}

export function saveInTurn(scope: Scope): Awaitable<void> {
  return scope.inTurn(() => scope.tx.tracker && save(scope));
}
