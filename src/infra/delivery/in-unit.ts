import type { Instruments } from '../events/instruments.js';
import type { Session } from '../stores/port.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { PostCommitError, TransactionStateError } from '../transaction/errors.js';
import { runUnit } from '../transaction/run/propagation.js';

/** Stores, in the handler's own transaction, that its work is done. */
export type Acknowledge = (session: Session) => Promise<void>;

export interface UnitHost {
  readonly name: string;
  readonly manager: TransactionManager;
  readonly instruments: Instruments | undefined;
  report(error: unknown): void;
}

/**
 * Runs a handler in a unit that commits both its writes and the acknowledgement, or neither.
 * @param acknowledge Left out where `handle` makes it one of the unit's own changes.
 */
export async function inUnit(
  host: UnitHost,
  handle: () => unknown,
  acknowledge?: Acknowledge,
): Promise<void> {
  const { manager, instruments, name } = host;
  const outcome = { committed: false };
  const body = async (): Promise<void> => {
    const { scope } = manager.inTransaction('A handler');
    const { tx } = scope;
    tx.callbacks.add({ afterCommit: () => (outcome.committed = true) }, scope);
    await handle();
    // On its own the acknowledgement needs no more, and at a stricter default they would collide.
    if (!tx.connection.isHeld && !tx.tracker)
      tx.connection.requireIsolation('read committed', tx.owner);
    // Last, so that a process that freezes in its handler holds no lock that a takeover needs.
    if (acknowledge && scope.canCommit) await scope.use(acknowledge);
  };
  const run = (metadata?: Record<string, string>): Promise<void> =>
    runUnit(manager, body, { name, metadata });
  try {
    await (instruments ? instruments.unit({ name, propagation: 'required' }, run) : run());
  } catch (error) {
    if (!outcome.committed || !(error instanceof PostCommitError)) throw error;
    host.report(error);
  }
  if (!outcome.committed)
    throw new TransactionStateError('The handler rolled its unit back, so its work is not done.');
}
