import { isError } from '../../../domain/built-ins.js';
import { AftercommitError } from '../../../domain/errors.js';
import {
  asOutage,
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
import { readOnlyServer } from '../sql/read-only-server.js';
import type { FailedIn, Fault } from '../sql/server.js';
import type { Client } from './client.js';
import { PacketTooLarge } from './packets.js';

export const DUPLICATE_ENTRY = 1062;

/** MariaDB's number for a failed CHECK. MySQL has given it to another error. */
const CONSTRAINT_FAILED = 4025;

/** MySQL's number for ending an idle connection. MariaDB has given it to an error about triggers. */
const IDLED_OUT = 4031;
const INTERRUPTED = 1317;
const STATEMENT_LOGGING = 1665;

/** The server is out of connections, threads, memory or the account's allowance, or is not serving. */
const TURNED_AWAY = new Set([1040, 1041, 1129, 1135, 1203, 1226, 1461, 1637, 3032]);

/** mysql2's pool has no connection free, and was told not to queue. */
const POOL_FULL = /^(?:No connections available|Queue limit reached)\.$/;

/** mysql2 will not log in as the server asks, such as by MySQL 8's default method without TLS. */
const LOGIN_DECLINED = new Set([
  'AUTH_SWITCH_PLUGIN_ERROR',
  'MYSQL_CLEAR_PASSWORD_NOT_ENABLED',
  'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED',
]);

type DriverError = Error & { errno?: number; fatal?: boolean; sqlState?: string; code?: string };

const BY_NUMBER: Readonly<Record<number, new (message: string, options: ErrorOptions) => Error>> = {
  3: StorageError,
  1020: SerializationError,
  1021: StorageError,
  1026: StorageError,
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
  if (!isError(error) || error instanceof AftercommitError) return error;
  const { errno = 0, code = '' } = error as DriverError;
  if (LOGIN_DECLINED.has(code)) return new DatabaseError(error.message, { cause: error });
  if (isDisconnection(error) || TURNED_AWAY.has(errno) || error.message === 'Pool is closed.') {
    return new ConnectionLostError(`No connection to MySQL: ${error.message || code}`, {
      cause: error,
    });
  }
  if (POOL_FULL.test(error.message)) {
    return new LockTimeoutError(
      'The pool has no connection free, and its waitForConnections or queueLimit rules out waiting. ' +
        'Try again, or raise its connectionLimit.',
      { cause: error },
    );
  }
  if (errno === STATEMENT_LOGGING) return asOutage(statementLogging(error));
  if (errno <= 0) return error;
  const missing = errno === 1146 ? missingTables(error) : undefined;
  const failedCheck = errno === CONSTRAINT_FAILED && (error as DriverError).sqlState === '23000';
  const Class = failedCheck ? CheckViolationError : (BY_NUMBER[errno] ?? DatabaseError);
  // The value is often a person's data, and messages get logged. It stays on `cause`.
  const message = error.message.replace(/^(Duplicate entry) '.*'( for key)/s, '$1$2');
  return missing ?? new Class(message, { cause: error });
}

export function diagnose(client: Client, cause: unknown, transaction: FailedIn | undefined): Fault {
  if (!isError(cause) || cause instanceof AftercommitError)
    return { error: cause, connection: 'sound' };
  if (cause instanceof PacketTooLarge)
    return { error: new DatabaseError(cause.message, { cause: cause.cause }), connection: 'spent' };
  const { errno = 0, code } = cause as DriverError;
  if (client.broken && client.reason instanceof AftercommitError)
    return { error: client.reason, connection: 'lost' };
  if (errno === INTERRUPTED && client.state === 'retired')
    return { error: client.reason, connection: 'spent' };
  if (code === 'PROTOCOL_SEQUENCE_TIMEOUT') {
    const message = 'A statement ran past its `timeout`, so its connection was dropped.';
    return { error: new DatabaseError(message, { cause }), connection: 'lost' };
  }
  if (refusesWrites(cause)) {
    // Once a transaction has begun, nothing that the application sends can make it read-only.
    return transaction?.readOnly
      ? { error: new ReadOnlyError(cause.message, { cause }), connection: 'sound' }
      : { error: readOnlyServer('MySQL', cause), connection: 'readOnly' };
  }
  // Such as a file that LOAD DATA could not open, whose code would pass for the socket's.
  if (errno <= 0 && !client.broken && !(cause as DriverError).fatal)
    return { error: cause, connection: 'sound' };
  const error = translate(cause);
  if (!(error instanceof ConnectionLostError)) return { error, connection: 'sound' };
  return { error, connection: TURNED_AWAY.has(errno) ? 'spent' : 'lost' };
}

function isDisconnection({ errno, fatal, sqlState, code = '', message }: DriverError): boolean {
  if (errno === IDLED_OUT) return !/trigger/i.test(message);
  // A refused login is fatal too, but it is the server's answer, and waiting will not change it.
  return sqlState ? sqlState.startsWith('08') : (fatal ?? /^(E[A-Z]+|PROTOCOL_\w+)$/.test(code));
}

function refusesWrites({ errno, message }: DriverError): boolean {
  // This number stands for any option that forbids a statement, --secure-file-priv among them.
  if (errno === 1290) return /read.only/.test(message);
  return errno === 1792 || errno === 1836 || errno === 1874;
}

function statementLogging(cause: Error): DatabaseError {
  return new DatabaseError(
    'MySQL cannot write at read committed isolation, which aftercommit needs, while the server has ' +
      'binlog_format=STATEMENT. Set binlog_format to ROW or MIXED.',
    { cause },
  );
}
