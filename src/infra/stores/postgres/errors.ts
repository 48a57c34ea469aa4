import { AftercommitError } from '../../../domain/errors.js';
import {
  CheckViolationError,
  ConnectionLostError,
  DatabaseError,
  DeadlockError,
  ForeignKeyViolationError,
  LockTimeoutError,
  NotNullViolationError,
  ReadOnlyError,
  SerializationError,
  StorageError,
  UniqueViolationError,
} from '../../support/errors.js';
import { missingTables } from '../sql/migrations.js';

const BY_SQLSTATE: Readonly<Record<string, new (message: string, options: ErrorOptions) => Error>> =
  {
    '23505': UniqueViolationError,
    '23503': ForeignKeyViolationError,
    '23001': ForeignKeyViolationError,
    '23502': NotNullViolationError,
    '23514': CheckViolationError,
    '25006': ReadOnlyError,
    '25P03': ConnectionLostError,
    '25P04': ConnectionLostError,
    '40001': SerializationError,
    '40003': ConnectionLostError,
    '40P01': DeadlockError,
    '53100': StorageError,
    '53300': ConnectionLostError,
    '55P03': LockTimeoutError,
    '58030': StorageError,
  };

/**
 * For a failure that pg raised itself while the connection stayed up: a parameter or a column
 * that could not be converted, say. Taken for an outage, it would be retried for ever.
 */
export function onLiveConnection(error: unknown): unknown {
  if (!(error instanceof Error) || 'severity' in error) return error;
  // After `query_timeout`, the statement is still running, so the connection is of no more use.
  if (error.message === 'Query read timeout') return error;
  return new DatabaseError(error.message, { cause: error });
}

export function translate(error: unknown): unknown {
  // A TypeError is a parameter that pg could not serialize; nothing was sent.
  if (!(error instanceof Error) || error instanceof AftercommitError || error instanceof TypeError)
    return error;
  const { code = '', severity } = error as { code?: string; severity?: string };
  // Only the server's own errors have a severity. 08P01 is usually a wrong parameter count.
  const shutDown =
    code.startsWith('57P') || (code.startsWith('08') && (code !== '08P01' || severity === 'FATAL'));
  if (severity === undefined || severity === 'PANIC' || shutDown) {
    return new ConnectionLostError(`No connection to PostgreSQL: ${error.message || code}`, {
      cause: error,
    });
  }
  const missing = code === '42P01' ? missingTables(error) : undefined;
  return missing ?? new (BY_SQLSTATE[code] ?? DatabaseError)(error.message, { cause: error });
}
