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

export const DUPLICATE_ENTRY = 1062;

/** MariaDB's number for a failed CHECK. MySQL has given it to another error. */
const CONSTRAINT_FAILED = 4025;

const BY_NUMBER: Readonly<Record<number, new (message: string, options: ErrorOptions) => Error>> = {
  1020: SerializationError,
  1021: StorageError,
  1040: ConnectionLostError,
  1048: NotNullViolationError,
  1053: ConnectionLostError,
  [DUPLICATE_ENTRY]: UniqueViolationError,
  1114: StorageError,
  1205: LockTimeoutError,
  1213: DeadlockError,
  1216: ForeignKeyViolationError,
  1217: ForeignKeyViolationError,
  1364: NotNullViolationError,
  1451: ForeignKeyViolationError,
  1452: ForeignKeyViolationError,
  1586: UniqueViolationError,
  1792: ReadOnlyError,
  1927: ConnectionLostError,
  3058: DeadlockError,
  3101: SerializationError,
  3169: ConnectionLostError,
  3572: LockTimeoutError,
  3819: CheckViolationError,
};

export function numberOf(error: unknown): number | undefined {
  return (error as { errno?: number } | null | undefined)?.errno;
}

export function translate(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof AftercommitError) return error;
  const {
    errno = 0,
    fatal,
    sqlState,
    code = '',
  } = error as { errno?: number; fatal?: boolean; sqlState?: string; code?: string };
  // A refused login is fatal too, but it is the server's answer, and waiting will not change it.
  if (sqlState ? sqlState.startsWith('08') : (fatal ?? /^(E[A-Z]+|PROTOCOL_\w+)$/.test(code))) {
    return new ConnectionLostError(`No connection to MySQL: ${error.message || code}`, {
      cause: error,
    });
  }
  if (errno <= 0) return error;
  const missing = errno === 1146 ? missingTables(error) : undefined;
  const failedCheck = errno === CONSTRAINT_FAILED && sqlState === '23000';
  const Class = failedCheck ? CheckViolationError : (BY_NUMBER[errno] ?? DatabaseError);
  // The value is often a person's data, and messages get logged. It stays on `cause`.
  const message = error.message.replace(/^(Duplicate entry) '.*'( for key)/s, '$1$2');
  return missing ?? new Class(message, { cause: error });
}
