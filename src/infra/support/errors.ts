import { AftercommitError } from '../../domain/errors.js';

/** The database refused something. `cause` is the driver's error, if it came from one. */
export class DatabaseError extends AftercommitError {
  override readonly name: string = 'DatabaseError';
  readonly code: string = 'DATABASE_ERROR';
}

export class UniqueViolationError extends DatabaseError {
  override readonly name = 'UniqueViolationError';
  override readonly code = 'UNIQUE_VIOLATION';
}

export class ForeignKeyViolationError extends DatabaseError {
  override readonly name = 'ForeignKeyViolationError';
  override readonly code = 'FOREIGN_KEY_VIOLATION';
}

export class NotNullViolationError extends DatabaseError {
  override readonly name = 'NotNullViolationError';
  override readonly code = 'NOT_NULL_VIOLATION';
}

export class CheckViolationError extends DatabaseError {
  override readonly name = 'CheckViolationError';
  override readonly code = 'CHECK_VIOLATION';
}

/** A write that went without waiting for its answer did not hit its rows. Its units are tried again. */
export class MissedRowError extends DatabaseError {}

/** A wait for a lock or a connection reached the store's `lockTimeout`. */
export class LockTimeoutError extends DatabaseError {
  override readonly name = 'LockTimeoutError';
  override readonly code = 'LOCK_TIMEOUT';
}

/** The database broke a deadlock by failing this transaction. `retry` covers it. */
export class DeadlockError extends DatabaseError {
  override readonly name = 'DeadlockError';
  override readonly code = 'DEADLOCK';
}

/** The transaction could not keep its isolation level. `retry` covers it. */
export class SerializationError extends DatabaseError {
  override readonly name = 'SerializationError';
  override readonly code = 'SERIALIZATION_FAILURE';
}

/** The database could not be reached, or the connection broke. */
export class ConnectionLostError extends DatabaseError {
  override readonly name = 'ConnectionLostError';
  override readonly code = 'CONNECTION_LOST';
}

/** The database could not write: its disk is full or failing. */
export class StorageError extends DatabaseError {
  override readonly name = 'StorageError';
  override readonly code = 'STORAGE_FAILURE';
}

/** COMMIT was sent and no answer came. The unit may or may not have committed. */
export class CommitOutcomeUnknownError extends AftercommitError {
  override readonly name = 'CommitOutcomeUnknownError';
  readonly code = 'COMMIT_OUTCOME_UNKNOWN';

  constructor(cause: unknown) {
    super(
      'COMMIT was sent, but its answer was lost, so the unit may have committed. ' +
        'Check before you repeat it, or repeat it with the same idempotencyKey.',
      { cause },
    );
  }
}

/** A read-only unit, or an aggregate loaded as of the past, was asked to change something. */
export class ReadOnlyError extends AftercommitError {
  override readonly name = 'ReadOnlyError';
  readonly code = 'READ_ONLY';
}

/** The library's tables are missing, or were written by a newer release. */
export class SchemaVersionError extends AftercommitError {
  override readonly name = 'SchemaVersionError';
  readonly code = 'SCHEMA_VERSION';
}

/** The unit of work was closed, or the subscription stopped. */
export class ClosedError extends AftercommitError {
  override readonly name = 'ClosedError';
  readonly code = 'CLOSED';

  constructor(message = 'This unit of work is closed and takes no new work.') {
    super(message);
  }
}

/** Errors whose class alone would put the blame in the wrong place. */
const blame = new WeakMap<object, 'outage' | 'passing' | 'work'>();

/** Marks a failure that owes nothing to the work that met it, such as a refused login. */
export function asOutage<E>(error: E): E {
  if (error instanceof AftercommitError) blame.set(error, 'outage');
  return error;
}

/** Marks an outage that is over already, so that the very next try will not meet it. */
export function asPassing<E extends Error>(error: E): E {
  blame.set(error, 'passing');
  return error;
}

export function isPassing(error: unknown): boolean {
  return blame.get(error as object) === 'passing';
}

/** Marks a failure that the same work would bring about again, such as idling past a server's limit. */
export function asOwnFault<E extends AftercommitError>(error: E): E {
  blame.set(error, 'work');
  return error;
}

/** True when the database is busy or away, so that the same work may succeed later. */
export function isOutage(error: unknown): boolean {
  const marked = blame.get(error as object);
  if (marked) return marked !== 'work';
  return (
    error instanceof LockTimeoutError ||
    error instanceof DeadlockError ||
    error instanceof SerializationError ||
    error instanceof ConnectionLostError ||
    error instanceof StorageError ||
    error instanceof CommitOutcomeUnknownError
  );
}

export function unlessItThrows<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}
