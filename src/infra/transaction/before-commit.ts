import { andThen, type Awaitable, inTurn } from '../support/async.js';
import type { Ambient } from './ambient.js';
import { EndlessChainError } from './errors.js';
import { save } from './save.js';
import { cutOffStragglers } from './savepoints.js';
import type { Transaction } from './transaction.js';

const MAX_BEFORE_COMMIT_ROUNDS = 100;
const MAX_CALLBACKS_ADDED_BEFORE_COMMIT = 100_000;

/** `beforeCommit`, then the save, if the transaction has a connection to save on. */
export function prepare(ambient: Ambient, tx: Transaction): Awaitable<void> {
  const { root } = tx;
  const called = andThen(cutOffStragglers(ambient, root), () =>
    beforeCommit(ambient, tx, 1, tx.callbacks.size + MAX_CALLBACKS_ADDED_BEFORE_COMMIT),
  );
  return andThen(called, () => {
    tx.sealed = true;
    if (!root.canCommit) return;
    tx.owner.throwIfInterrupted();
    return tx.needsConnection ? root.inTurn(() => save(root)) : tx.participant?.validate();
  });
}

function beforeCommit(
  ambient: Ambient,
  tx: Transaction,
  round: number,
  maxSize: number,
): Awaitable<void> {
  const { root } = tx;
  const entries = root.canCommit ? tx.callbacks.takeUnprepared() : [];
  if (entries.length === 0) return;
  if (round > MAX_BEFORE_COMMIT_ROUNDS || tx.callbacks.size > maxSize) {
    throw new EndlessChainError(
      `The beforeCommit callbacks and handlers of ${tx.owner.label} were still adding more after ` +
        `${round - 1} rounds, so it is rolled back. Give the chain an end.`,
    );
  }
  const called = inTurn(entries, (entry) => {
    if (!root.canCommit) return;
    const done = ambient.enter(root.context, () => entry.beforeCommit?.(tx.readOnly));
    return andThen(done, () => cutOffStragglers(ambient, root));
  });
  return andThen(called, () => beforeCommit(ambient, tx, round + 1, maxSize));
}
