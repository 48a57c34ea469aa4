import type { TransactionManager } from '../current/manager.js';
import { EndlessChainError } from '../errors.js';
import type { Transaction } from '../state/transaction.js';
import { cutOffStragglers } from './savepoints.js';

const MAX_ROUNDS = 100;
const MAX_CALLBACKS_ADDED = 100_000;

/** Runs the `beforeCommit` callbacks, and then those that they registered, while a commit is possible. */
export async function beforeCommit(manager: TransactionManager, tx: Transaction): Promise<void> {
  const { root, callbacks, owner } = tx;
  const maxSize = callbacks.size + MAX_CALLBACKS_ADDED;
  for (let round = 0; root.canCommit; round++) {
    const entries = callbacks.takeUnprepared();
    if (entries.length === 0) break;
    if (round === MAX_ROUNDS || callbacks.size > maxSize) {
      throw new EndlessChainError(
        `The beforeCommit callbacks and handlers of ${owner.label} were still adding more after ` +
          `${round} rounds, so it is rolled back. Give the chain an end.`,
      );
    }
    for (const entry of entries) {
      if (!tx.root.canCommit) break;
      await owner.perform(() =>
        manager.enter(root.context, () => entry.beforeCommit?.(tx.readOnly)),
      );
      await cutOffStragglers(manager, root);
    }
  }
  // Here, so that no event can be recorded between the last round and the seal.
  tx.seal();
}
