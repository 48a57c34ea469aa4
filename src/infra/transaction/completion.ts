import {
  andThen,
  type Awaitable,
  inTurn,
  isPromise,
  orElse,
  settlesWithin,
} from '../stores/async.js';
import { CommitOutcomeUnknownError } from '../stores/errors.js';
import type { Ambient } from './ambient.js';
import { outside, waitingScopes } from './context.js';
import { EndlessChainError, PostCommitError } from './errors.js';
import { meetAll } from './gateway.js';
import type { Changes } from './participant.js';
import { save } from './save.js';
import { abandonChild, type Body, cutOffStragglers, verdict } from './savepoints.js';
import type { Job, SharedOutcome } from './shared-commits.js';
import type { CompletionStatus } from './synchronization.js';
import type { Transaction } from './transaction.js';
import type { Failure, Unit } from './unit.js';

const MAX_BEFORE_COMMIT_ROUNDS = 100;
const MAX_CALLBACKS_ADDED_BEFORE_COMMIT = 100_000;
/** How long an interrupted unit waits for what it cannot take back, such as a COMMIT on its way. */
const GRACE_MS = 1000;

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
  const startedAt = performance.now();
  if (reporter.observed) reporter.emit('begin', { name, attempt });

  let result: T | undefined;
  let failure: Failure | undefined;
  let step: Awaitable<unknown>;
  try {
    result = await owner.race(ambient.enter(root.context, body));
    step = owner.race(prepare(ambient, tx));
    if (isPromise(step)) await step;
  } catch (error) {
    failure = { error };
    root.rollbackOnly = tx.sealed = true;
    await abandonChild(ambient, root);
  }

  let status: CompletionStatus = 'rolledBack';
  try {
    step = beforeCompletion(ambient, tx);
    if (isPromise(step)) await step;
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

  const after = outside(root.context);
  if (reporter.observed) {
    const facts = { name, attempt, duration: performance.now() - startedAt };
    void ambient.enter(after, () => {
      if (status === 'committed') reporter.emit('commit', { ...facts, outcome: status });
      else reporter.emit('rollback', { ...facts, outcome: status, error: failure?.error });
    });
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
  const last = tx.callbacks.having('afterCompletion');
  step = ambient.notify(
    after,
    last,
    'afterCompletion',
    (entry) => entry.afterCompletion?.(status),
    owner,
  );
  if (isPromise(step)) await step;
  return failure ? { status, error: failure.error } : { status, result: result as T };
}

/** `beforeCommit`, then the save, if the transaction has a connection to save on. */
function prepare(ambient: Ambient, tx: Transaction): Awaitable<void> {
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

function beforeCompletion(ambient: Ambient, tx: Transaction): Awaitable<unknown> {
  const entries = tx.callbacks.having('beforeCompletion');
  if (entries.length === 0) return;
  const called = ambient.notify(tx.root.context, entries, 'beforeCompletion', (entry) =>
    entry.beforeCompletion?.(),
  );
  if (!isPromise(called)) return;
  return tx.owner.interruption ? settlesWithin(called, GRACE_MS) : tx.owner.race(called);
}

/** Gives false if the transaction turned out to be marked for rollback. */
function commit(ambient: Ambient, tx: Transaction): Awaitable<boolean> {
  const { root, owner } = tx;
  return andThen(cutOffStragglers(ambient, root), () => {
    if (!root.canCommit) return false;
    owner.throwIfInterrupted();
    if (
      tx.holdsConnection ||
      (tx.suspended && waitingScopes(tx.suspended).some((scope) => scope.tx.holdsConnection))
    ) {
      return commitAlone(tx);
    }
    const changes = tx.participant?.collect(root);
    root.open = false;
    return changes ? commitShared(tx, changes) : true;
  });
}

function commitAlone(tx: Transaction): Awaitable<boolean> {
  const { root, owner, gateway } = tx;
  const saved = root.inTurn(() =>
    andThen(root.canCommit ? save(root) : undefined, () =>
      andThen(meetAll(gateway.beforeCommitting), () => {
        // Closed in its turn: statements queued before this are in, and later ones are refused.
        const committable = root.canCommit;
        root.open = false;
        return committable;
      }),
    ),
  );
  return andThen(owner.race(saved), (committable) => {
    if (!committable) return false;
    owner.throwIfInterrupted();
    const committing = tx.detach()?.commit();
    return isPromise(committing) ? awaitAnswer(owner, committing) : true;
  });
}

function commitShared(tx: Transaction, changes: Changes): Promise<boolean> {
  return new Promise((resolve, reject: (error: unknown) => void) => {
    let grace: NodeJS.Timeout | undefined;
    const job: Job = {
      changes,
      state: 'waiting',
      settle(outcome: SharedOutcome) {
        if (grace) clearTimeout(grace);
        if (job.state === 'withdrawn') return;
        job.state = 'withdrawn';
        if (outcome === 'committed') {
          changes.written();
          resolve(true);
        } else if (outcome === 'alone') {
          resolve(
            Promise.resolve().then(() => {
              tx.owner.throwIfInterrupted();
              tx.root.open = true;
              return commitAlone(tx);
            }),
          );
        } else {
          reject(outcome.error);
        }
      },
    };
    tx.gateway.shared.submit(job);
    tx.owner.whenInterrupted((error) => {
      const giveUp = (): void => {
        job.settle({ error: job.state === 'taken' ? new CommitOutcomeUnknownError(error) : error });
      };
      if (job.state === 'taken') grace = setTimeout(giveUp, GRACE_MS);
      else giveUp();
    });
  });
}

async function awaitAnswer(owner: Unit, committing: Promise<void>): Promise<true> {
  try {
    await owner.race(committing);
  } catch (error) {
    if (!(await settlesWithin(committing, GRACE_MS))) throw new CommitOutcomeUnknownError(error);
    await committing;
  }
  return true;
}

async function rollBack(ambient: Ambient, tx: Transaction): Promise<void> {
  tx.root.open = false;
  await abandonChild(ambient, tx.root);
  await tx.quiesce();
  try {
    await tx.detach()?.rollback();
  } catch (error) {
    // The caller gets the error that caused the rollback.
    ambient.reporter.error(error, { source: 'rollback', unit: tx.owner.options.name });
  }
}
