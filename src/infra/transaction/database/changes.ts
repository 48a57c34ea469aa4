import type { Session, StoreTransaction } from '../../stores/port.js';
import type { Awaitable } from '../../support/async.js';
import type { Evidence } from './lost-answer.js';

/** What a transaction's aggregates need written, at one moment. */
export interface Changes extends Evidence {
  /** The aggregates that writing them locks. */
  readonly locks: readonly string[];
  /** Whether they are nothing but events. */
  readonly onlyEvents: boolean;
  /** May run again, in another transaction, after a rollback. */
  write(tx: StoreTransaction): Promise<void>;
  /**
   * Writes these and other units' changes, which lock different things, apart from their events.
   * Gives those that it left out. After a throw, the transaction must be rolled back.
   *
   * @param optimistic Saves round trips, but one that has lost its race may then fail the transaction.
   */
  writeTogether(
    session: Session,
    all: readonly Changes[],
    optimistic: boolean,
  ): Awaitable<readonly Changes[]>;
  /** Called once the write stands. */
  written(): void;
}
