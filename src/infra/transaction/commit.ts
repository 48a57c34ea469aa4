import { andThen, type Awaitable, isPromise } from '../support/async.js';
import { CommitOutcomeUnknownError } from '../support/errors.js';
import type { Ambient } from './ambient.js';
import { waitingScopes } from './context.js';
import { meetAll } from './gateway.js';
import type { Changes } from './participant.js';
import { save } from './save.js';
import { cutOffStragglers } from './savepoints.js';
import type { Job } from './shared-commits.js';
import type { Transaction } from './transaction.js';
import { GRACE_MS, type Unit } from './unit.js';

/** Gives false if the transaction turned out to be marked for rollback. */
export function commit(ambient: Ambient, tx: Transaction): Awaitable<boolean> {
  const { root, owner } = tx;
  return andThen(owner.race(cutOffStragglers(ambient, root)), () => {
    if (!root.canCommit) return false;
    owner.throwIfInterrupted();
    // A shared commit cannot tell that it is waiting for a transaction that waits for this one.
    const waiting = tx.suspended && waitingScopes(tx.suspended).map((scope) => scope.tx);
    if (tx.holdsConnection || waiting?.some((other) => other.holdsConnection)) {
      return commitAlone(tx);
    }
    const changes = tx.participant?.collect(root);
    root.open = false;
    return changes ? commitShared(tx, changes, waiting) : true;
  });
}

function commitAlone(tx: Transaction): Awaitable<boolean> {
  const { root, owner, gateway } = tx;
  const saved = root.inTurn(() =>
    andThen(root.canCommit ? save(root) : undefined, () =>
      andThen(
        meetAll(gateway.beforeCommitting, tx.readOnly ? undefined : tx.connection?.session),
        () => {
          // Closed in its turn: statements queued before this are in, and later ones are refused.
          const committable = root.canCommit;
          root.open = false;
          return committable;
        },
      ),
    ),
  );
  return andThen(owner.race(saved), (committable) => {
    if (!committable) return false;
    owner.throwIfInterrupted();
    const committing = tx.detach()?.commit();
    return isPromise(committing) ? awaitAnswer(owner, committing) : true;
  });
}

async function awaitAnswer(owner: Unit, committing: Promise<void>): Promise<true> {
  if (!(await owner.outlast(committing))) {
    throw new CommitOutcomeUnknownError(owner.interruption?.error);
  }
  await committing;
  return true;
}

/** @param waiting The suspended transactions. If one of them begins, the job leaves the queue. */
function commitShared(
  tx: Transaction,
  changes: Changes,
  waiting: readonly Transaction[] | undefined,
): Promise<boolean> {
  return new Promise((resolve, reject: (error: unknown) => void) => {
    let grace: NodeJS.Timeout | undefined;
    const job: Job = {
      changes,
      state: 'waiting',
      settle(outcome) {
        if (job.state === 'settled') return;
        job.state = 'settled';
        if (grace) clearTimeout(grace);
        if (waiting) for (const other of waiting) other.awaitedJobs?.delete(job);
        if (outcome === 'committed') {
          changes.written();
          resolve(true);
        } else if (outcome === 'alone') {
          resolve(Promise.resolve(tx).then(reopenAndCommit));
        } else {
          reject(outcome.error);
        }
      },
    };
    if (waiting) for (const other of waiting) (other.awaitedJobs ??= new Set()).add(job);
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

function reopenAndCommit(tx: Transaction): Awaitable<boolean> {
  tx.owner.throwIfInterrupted();
  tx.root.open = true;
  return commitAlone(tx);
}
