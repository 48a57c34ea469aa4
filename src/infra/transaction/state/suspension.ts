import type { Backend } from '../../stores/port.js';
import { WouldDeadlockError } from '../errors.js';

/** The scopes that are set aside for some work, innermost first. They cannot give up what they hold. */
export interface Suspension<Scope> {
  readonly scope: Scope;
  readonly next: Suspension<Scope> | undefined;
  /** Cleared on resume: work that lingers beyond it keeps nobody waiting. */
  active: boolean;
}

type Holders = Suspension<{ tx: { readOnly: boolean; connection: { isHeld: boolean } } }>;

export function waitingScopes<Scope>(suspended: Suspension<Scope> | undefined): Scope[] {
  const scopes: Scope[] = [];
  for (let link = suspended; link; link = link.next) if (link.active) scopes.push(link.scope);
  return scopes;
}

/** Throws if they hold the connection or the write lock that the work would wait for. */
export function assertAvailable(
  backend: Backend,
  suspended: Holders | undefined,
  writes: boolean,
): void {
  if (!suspended) return;
  const holders = waitingScopes(suspended).filter(({ tx }) => tx.connection.isHeld);
  if (writes && backend.singleWriter && holders.some(({ tx }) => !tx.readOnly))
    throw wouldDeadlock("the database's only write lock");
  if (holders.length >= backend.connections) throw wouldDeadlock("the pool's last connection");
}

export function wouldDeadlock(what: string): WouldDeadlockError {
  return new WouldDeadlockError(
    `This work needs ${what}, which is held by a unit that is waiting for it. ` +
      'Join that unit, or do the work before it or in uow.afterCommit().',
  );
}
