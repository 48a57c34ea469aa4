import type { Awaitable } from '../support/async.js';
import type { Session } from '../stores/port.js';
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
  /** Present if they are nothing but these rows of the log. */
  readonly appendOnly: readonly EventRow[] | undefined;
  /** May run again, in another transaction, after a rollback. */
  write(session: Session): Awaitable<void>;
  /** Called once the write stands. */
  written(): void;
}
