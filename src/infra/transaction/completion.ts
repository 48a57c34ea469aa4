import { type Awaitable, inTurn, isPromise, orElse } from '../support/async.js';
import { CommitOutcomeUnknownError } from '../support/errors.js';
import type { Ambient } from './ambient.js';
import { prepare } from './before-commit.js';
import { commit } from './commit.js';
import { outside, withOrigin } from './context.js';
import { PostCommitError } from './errors.js';
import { abandonChild, type Body, verdict } from './savepoints.js';
import type { CompletionStatus } from './synchronization.js';
import type { Transaction } from './transaction.js';
import type { Failure } from './unit.js';
import { Watch } from './watch.js';

export type Outcome<T> = { readonly status: CompletionStatus } & ({ readonly result: T } | Failure);

/** Takes one attempt at a transaction from its body to its last callback. It never rejects. */
export async function runTransaction<T>(
  ambient: Ambient,
  tx: Transaction,
  body: Body<T>,
  attempt: number,
): Promise<Outcome<T>> {
  const { root, owner } = tx;
  const { reporter } = ambient;
  const { name } = owner.options;
  const watch = new Watch();
  const after = withOrigin(outside(root.context), root.context.origin, watch);
  const startedAt = performance.now();
  if (reporter.observed) ambient.emit(after, 'begin', { name, attempt });

  let result: T | undefined;
  let failure: Failure | undefined;
  let step: Awaitable<unknown>;
  try {
    result = await owner.perform(() => ambient.enter(root.context, body));
    root.returned = true;
    step = owner.perform(() => prepare(ambient, tx));
    if (isPromise(step)) await step;
  } catch (error) {
    failure = { error };
    root.rollbackOnly = tx.sealed = true;
    await owner.outlast(abandonChild(ambient, root));
  }

  let status: CompletionStatus = 'rolledBack';
  try {
    const entries = tx.callbacks.having('beforeCompletion');
    step = ambient.notify(root.context, entries, 'beforeCompletion', (entry) =>
      entry.beforeCompletion?.(),
    );
    if (isPromise(step)) await owner.outlast(step);
    if (!failure) {
      step = commit(ambient, tx);
      if (isPromise(step) ? await step : step) status = 'committed';
      else failure = verdict(root);
    }
  } catch (error) {
    failure ??= { error };
    if (error instanceof CommitOutcomeUnknownError) status = 'unknown';
  }
  if (status !== 'committed') await rollBack(ambient, tx);
  tx.participant?.completed(status === 'committed');

  if (reporter.observed) {
    const facts = { name, attempt, duration: performance.now() - startedAt };
    if (status === 'committed') ambient.emit(after, 'commit', { ...facts, outcome: status });
    else ambient.emit(after, 'rollback', { ...facts, outcome: status, error: failure?.error });
  }
  if (status === 'committed') {
    const errors: unknown[] = [];
    step = inTurn(tx.callbacks.having('afterCommit'), (entry) =>
      orElse(
        () => ambient.enter(after, () => entry.afterCommit?.()),
        (error) => errors.push(error),
      ),
    );
    if (isPromise(step)) await step;
    if (errors.length > 0) failure = { error: new PostCommitError(errors, result) };
  }
  step = ambient.notify(
    after,
    tx.callbacks.takeLast(),
    'afterCompletion',
    (entry) => entry.afterCompletion?.(status),
    owner,
  );
  // Once it has committed, a timeout has nothing left to stop.
  if (isPromise(step)) await (status === 'committed' ? step : owner.outlast(step));
  watch.end((error) => reporter.error(error, { source: 'afterCommit', unit: name }));
  return failure ? { status, error: failure.error } : { status, result: result as T };
}

async function rollBack(ambient: Ambient, tx: Transaction): Promise<void> {
  tx.root.open = false;
  await tx.owner.outlast(abandonChild(ambient, tx.root));
  await tx.quiesce();
  try {
    await tx.detach()?.rollback();
  } catch (error) {
    // The caller gets the error that caused the rollback.
    ambient.reporter.error(error, { source: 'rollback', unit: tx.owner.options.name });
  }
}
