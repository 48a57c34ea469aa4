import type { Awaitable } from '../../support/async.js';
import type { Scope } from '../state/scope.js';

/** Writes the tracked changes into the database transaction. The caller has the turn. */
export async function save(scope: Scope): Promise<void> {
  const { tx } = scope;
  try {
    const validating = tx.tracker?.validate();
    if (validating) await validating;
    const changes = tx.tracker?.collect(scope);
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

export function saveInTurn(scope: Scope): Awaitable<void> {
  return scope.inTurn(() => scope.tx.tracker && save(scope));
}
