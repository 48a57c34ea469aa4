// A step is awaited only if it gives a promise: with AsyncLocalStorage on, each `await` costs a hook call.
import { isPromise } from '../../support/async.js';
import { CommitOutcomeUnknownError } from '../../support/errors.js';
import type { CompletionStatus } from '../callbacks/synchronization.js';
import type { TransactionManager } from '../current/manager.js';
import { outside, withOrigin } from '../current/context.js';
import { PostCommitError } from '../errors.js';
import type { Transaction } from '../state/transaction.js';
import type { Body, Failure } from '../state/unit.js';
import { Watch } from '../state/watch.js';
import { beforeCommit } from './before-commit.js';
import { commitAlone, mayShareCommit, rollBack, shareCommit } from './commit.js';
import { saveInTurn } from './save.js';
import { abandonChild, cutOffStragglers } from './savepoints.js';

/**
 * The life of a unit that owns its transaction: one attempt, from its body to its last callback.
 * `owner.race` ends a wait as soon as the unit is interrupted, and `owner.outlast` a moment later.
 */
export async function live<T>(
  manager: TransactionManager,
  tx: Transaction,
  body: Body<T>,
  attempt: number,
): Promise<T> {
  const { root, owner, callbacks } = tx;
  const { reporter } = manager;
  const { name } = owner.options;
  const watch = new Watch();
  const after = withOrigin(outside(root.context), root.context.origin, watch);
  const startedAt = performance.now();
  if (reporter.observed) manager.emit(after, 'begin', { name, attempt });

  let result: T | undefined;
  let failure: Failure | undefined;
  let status: CompletionStatus = 'rolledBack';
  let step: unknown;
  try {
    // 1. The body.
    result = await owner.perform(() => manager.enter(root.context, body));

    // 2. The beforeCommit callbacks and handlers, until they add no more.
    tx.prepare();
    if ((step = cutOffStragglers(manager, root))) await owner.race(step);
    if (callbacks.isDue('beforeCommit')) await owner.race(beforeCommit(manager, tx));
    tx.seal();

    // 3. The save. It is left to the commit, unless a callback could look into the transaction first.
    if (root.canCommit) {
      owner.throwIfInterrupted();
      const early = tx.connection.isNeeded && callbacks.isDue('beforeCompletion');
      step = early ? saveInTurn(root) : tx.tracker?.validate();
      if (step) await owner.race(step);
    }
  } catch (error) {
    failure = { error };
    tx.seal();
    root.markRollbackOnly();
    await owner.outlast(abandonChild(manager, root));
  }

  try {
    if (callbacks.isDue('beforeCompletion')) {
      const entries = callbacks.having('beforeCompletion');
      await owner.outlast(manager.notify(owner, root.context, entries, 'beforeCompletion'));
    }
    if (!failure && (step = cutOffStragglers(manager, root))) await owner.race(step);

    // 4. The commit: shared if it can be, and else alone.
    if (root.canCommit) {
      owner.throwIfInterrupted();
      const shared = mayShareCommit(tx) ? await shareCommit(tx) : undefined;
      if (shared === 'alone') root.reopen();
      if (shared !== 'committed') await commitAlone(tx);
      status = 'committed';
    }
    failure ??= root.verdict();
  } catch (error) {
    failure ??= { error };
    if (error instanceof CommitOutcomeUnknownError) status = 'unknown';
  }
  // An unknown outcome goes the way of a rollback too, which then only frees what is held.
  if (status === 'committed') tx.end();
  else await rollBack(manager, tx);
  tx.tracker?.completed(status === 'committed');

  // 5. The callbacks, outside any transaction. After a commit, a timeout has nothing left to stop.
  if (reporter.observed) {
    const facts = { name, attempt, duration: performance.now() - startedAt };
    if (status === 'committed') manager.emit(after, 'commit', { ...facts, outcome: status });
    else manager.emit(after, 'rollback', { ...facts, outcome: status, error: failure?.error });
  }
  const errors: unknown[] = [];
  for (const entry of status === 'committed' ? callbacks.having('afterCommit') : []) {
    try {
      step = manager.enter(after, () => entry.afterCommit?.());
      if (isPromise(step)) await step;
    } catch (error) {
      errors.push(error);
    }
  }
  if (callbacks.isDue('afterCompletion')) {
    const told = manager.notify(owner, after, callbacks.takeLast(), 'afterCompletion', status);
    await (status === 'committed' ? told : owner.outlast(told));
  }
  watch.end((error) => reporter.error(error, { source: 'afterCommit', unit: name }));

  if (errors.length > 0) throw new PostCommitError(errors, result);
  if (failure) throw failure.error;
  return result as T;
}
