import type { Session, StoreTransaction } from '../../stores/port.js';
import type { Awaitable } from '../../support/async.js';
import { CommitOutcomeUnknownError, ConnectionLostError } from '../../support/errors.js';
import type { TransactionManager } from '../current/manager.js';
import type { SharedOutcome } from '../database/commit-request.js';
import { lookInto } from '../database/lost-answer.js';
import { meetAll } from '../database/prerequisite.js';
import type { Transaction } from '../state/transaction.js';
import { save } from './save.js';
import { abandonChild, takeTurn } from './savepoints.js';

/** A shared commit cannot tell that it is waiting for a transaction that waits for this one. */
export function mayShareCommit({ connection, suspended }: Transaction): boolean {
  return !connection.isNeeded && !suspended.some((other) => other.connection.isHeld);
}

/** Hands the changes, if any, to the next shared commit. `CommitRequest.interrupt` says what a timeout does then. */
export function shareCommit(tx: Transaction): Awaitable<SharedOutcome> {
  const changes = tx.tracker?.collect(tx.root);
  tx.root.close();
  if (!changes) return 'committed';
  const request = tx.database.sharedCommits.submit(changes);
  for (const other of tx.suspended) other.awaits(request);
  tx.owner.whenInterrupted(request.interrupt);
  return request.outcome;
}

/** Saves what is left and commits, on the transaction's own connection. */
export async function commitAlone(tx: Transaction): Promise<void> {
  const { root, owner, database } = tx;
  owner.throwIfInterrupted();
  // In its turn: statements that were queued before this are in, and later ones are refused.
  const waiting = takeTurn(root, owner);
  if (waiting) await waiting;
  try {
    if (root.canCommit && tx.tracker) await owner.race(save(root));
    const session = tx.readOnly ? undefined : tx.connection.begun?.session;
    const meeting = meetAll(database.beforeCommitting, session);
    if (meeting) await owner.race(meeting);
    const verdict = root.verdict();
    if (verdict) throw verdict.error;
    root.close();
  } catch (error) {
    root.markRolledBack();
    throw error;
  } finally {
    root.turn.release();
  }

  owner.throwIfInterrupted();
  const begun = tx.end();
  const sent = begun?.commit();
  if (!begun || !sent) return;
  let awaited = true;
  const committing = sent.catch((error: unknown) => findOut(tx, begun, error, () => awaited));
  // A COMMIT cannot be taken back, so an interrupted unit still waits a moment for its answer.
  awaited = await owner.outlast(committing);
  if (!awaited) throw new CommitOutcomeUnknownError(owner.interruption?.error);
  await committing;
}

/** Returns if the COMMIT that failed with `error` has taken effect after all. */
async function findOut(
  tx: Transaction,
  begun: StoreTransaction,
  error: unknown,
  isAwaited: () => boolean,
): Promise<void> {
  if (!(error instanceof CommitOutcomeUnknownError) || !tx.tracker) throw error;
  const { backend } = tx.database;
  const prepare = backend.onBegin && ((session: Session) => tx.callOnBegin(session, () => true));
  const status = await lookInto(backend, {
    ...tx.tracker.written(),
    tx: begun,
    prepare,
    mayBeHidden: tx.hasOwnSettings,
    isAwaited,
  });
  if (status === 'unknown') throw error;
  if (status === 'committed') return;
  throw new ConnectionLostError(
    `The connection broke as ${tx.owner.label} was about to commit. It has not committed and never ` +
      'will, so it is safe to repeat.',
    { cause: error.cause },
  );
}

export async function rollBack(manager: TransactionManager, tx: Transaction): Promise<void> {
  tx.root.markRolledBack();
  await tx.owner.outlast(abandonChild(manager, tx.root));
  await tx.connection.quiesce();
  try {
    await tx.end()?.rollback();
  } catch (error) {
    // The caller gets the error that caused the rollback.
    manager.reporter.error(error, { source: 'rollback', unit: tx.owner.options.name });
  }
}
