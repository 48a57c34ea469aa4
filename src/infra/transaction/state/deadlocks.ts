import type { Backend } from '../../stores/port.js';
import { WouldDeadlockError } from '../errors.js';

/** A transaction that is waiting for the caller's work, and so can never give up what it holds. */
export interface Holder {
  readonly readOnly: boolean;
  readonly connection: { readonly isHeld: boolean };
  holdsLock(lock: string): boolean;
}

export function assertAvailable(
  backend: Backend,
  waiting: readonly Holder[],
  writes: boolean,
): void {
  const holders = waiting.filter(({ connection }) => connection.isHeld);
  if (writes && backend.singleWriter && holders.some(({ readOnly }) => !readOnly))
    throw wouldDeadlock("the database's only write lock");
  if (holders.length >= backend.connections) throw wouldDeadlock("the pool's last connection");
}

export function assertUnlocked(waiting: readonly Holder[], lock: string): void {
  if (waiting.some((holder) => holder.holdsLock(lock)))
    throw wouldDeadlock(`the lock on ${JSON.stringify(lock.replace('\0', ' '))}`);
}

function wouldDeadlock(what: string): WouldDeadlockError {
  return new WouldDeadlockError(
    `This work needs ${what}, which is held by a unit that is waiting for it. ` +
      'Join that unit, or do the work before it or in uow.afterCommit().',
  );
}
