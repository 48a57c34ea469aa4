import type { Awaitable } from '../support/async.js';
import type { Session, StoreTransaction } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import type { Scope } from './scope.js';

/** Holds changes in memory until the transaction asks for them. */
export interface Participant {
  /** Checks that must pass before anything is written. */
  validate(): Awaitable<void>;
  /** What is unwritten now, as seen from `scope`; nothing if all is written. */
  collect(scope: Scope): Changes | undefined;
  /** Whether it holds changes that only the database could restore at a savepoint, or query. */
  hasChangedRows(): boolean;
  /** A savepoint was rolled back, and its undo steps have run. */
  savepointRolledBack(scope: Scope): void;
  /** The outcome is known; no callback has heard of it yet. */
  completed(committed: boolean): void;
}

export interface Changes {
  /** What writing them locks. */
  readonly locks: readonly string[];
  readonly events: readonly EventRow[];
  /** Whether they are nothing but those rows of the log. */
  readonly onlyEvents: boolean;
  /** May run again, in another transaction, after a rollback. */
  write(tx: StoreTransaction): Promise<void>;
  /**
   * Writes these and other units' changes, which lock different things, apart from their events.
   * Gives those that it left out. After a throw, the transaction must be rolled back.
   */
  writeTogether(session: Session, all: readonly Changes[]): Promise<readonly Changes[]>;
  /** Called once the write stands. */
  written(): void;
}
