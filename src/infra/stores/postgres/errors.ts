import { isError } from '../../../domain/built-ins.js';
import { AftercommitError } from '../../../domain/errors.js';
import { ignore } from '../../support/async.js';
import {
  asOutage,
  asOwnFault,
  asPassing,
  CheckViolationError,
  ConnectionLostError,
  DatabaseError,
  DeadlockError,
  ForeignKeyViolationError,
  LockTimeoutError,
  MissedRowError,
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
import { MISSED } from './guards.js';
import { IS_READ_ONLY } from './observer.js';
import { mayBeStale } from './stale-statements.js';

const BY_SQLSTATE: Readonly<Record<string, new (message: string, options: ErrorOptions) => Error>> =
  {
    '23505': UniqueViolationError,
    '23503': ForeignKeyViolationError,
    '23001': ForeignKeyViolationError,
    '23502': NotNullViolationError,
    '23514': CheckViolationError,
    '25006': ReadOnlyError,
    '40001': SerializationError,
    '40003': ConnectionLostError,
    '40P01': DeadlockError,
    '53100': StorageError,
    '53300': ConnectionLostError,
    '55P03': LockTimeoutError,
    '58030': StorageError,
  };

/** The server ended a transaction that idled, or lasted, beyond a limit. */
const OVERSTAYED = new Set(['25P03', '25P04']);
const CANCELLED = '57014';
/** The server ended the session in good order: it was told to, or a limit on time was reached. */
const ENDED = new Set(['57P01', '57P05', ...OVERSTAYED]);

/** Only the server's own errors have a severity. */
type DriverError = Error & { code?: string; severity?: string; routine?: string };

export function translate(error: unknown): unknown {
  // A TypeError is a setting that the driver could not use; nothing was sent.
  if (!isError(error) || error instanceof AftercommitError || error.name === 'TypeError')
    return error;
  const { code = '', severity, routine } = error as DriverError;
  // 08P01 is usually a wrong parameter count.
  const shutDown =
    code.startsWith('57P') || (code.startsWith('08') && (code !== '08P01' || severity === 'FATAL'));
  if (severity === undefined || severity === 'PANIC' || shutDown || OVERSTAYED.has(code)) {
    const lost = new ConnectionLostError(`No connection to PostgreSQL: ${error.message || code}`, {
      cause: error,
    });
    return OVERSTAYED.has(code) ? asOwnFault(lost) : lost;
  }
  if (code === '22P02' && error.message.includes(MISSED))
    return new MissedRowError(error.message, { cause: error });
  const missing = code === '42P01' ? missingTables(error) : undefined;
  const known =
    missing ?? new (BY_SQLSTATE[code] ?? DatabaseError)(error.message, { cause: error });
  // These say for certain that the statement was at no fault: the next try prepares it anew.
  const stale = mayBeStale(error) && (code === '26000' || routine === 'RevalidateCachedQuery');
  return stale ? asPassing(known) : known;
}

export async function diagnose(
  client: Client,
  cause: unknown,
  transaction: FailedIn | undefined,
): Promise<Fault> {
  if (!isError(cause) || cause instanceof AftercommitError)
    return { error: cause, connection: 'sound' };
  const { code = '', severity } = cause as DriverError;
  if (severity === undefined) return raisedByDriver(client, cause);
  if (code === CANCELLED && client.state === 'retired' && client.reason)
    return { error: client.reason, connection: 'spent' };
  const error = translate(cause);
  if (error instanceof ReadOnlyError && (await isReadOnly(client, transaction)))
    return { error: readOnlyServer('PostgreSQL', cause), connection: 'readOnly' };
  // The server says so after its answers to all that it ran. A pooler promises no such thing.
  if (ENDED.has(code) && cause === client.failureAhead && client.identity)
    return { error, connection: 'spent' };
  if (error instanceof ConnectionLostError) return { error, connection: 'lost' };
  // Whatever its code, the server hangs up after a fatal error.
  if (severity === 'FATAL') return { error: asOutage(error), connection: 'lost' };
  return { error, connection: 'sound' };
}

function raisedByDriver(client: Client, cause: Error): Fault {
  // The native client does not always say that its connection is gone.
  if (client.broken || !client.socket)
    return { error: translate(client.reason ?? cause), connection: 'lost' };
  // A parameter or a column that could not be converted, say.
  if (cause.message !== 'Query read timeout')
    return { error: new DatabaseError(cause.message, { cause }), connection: 'sound' };
  const error = new DatabaseError(
    "A statement ran past the pool's query_timeout, so its connection was dropped. " +
      'Make it faster, or raise that limit.',
    { cause },
  );
  return { error, connection: 'lost' };
}

/** Tells a read-only server from a transaction that the application made read-only. */
async function isReadOnly(client: Client, transaction: FailedIn | undefined): Promise<boolean> {
  if (transaction?.readOnly) return false;
  try {
    await client.settle();
    // A transaction that has failed answers no questions, and must stay failed afterwards.
    const failed = client.status === 'E';
    const undo = transaction?.savepoint ? `to savepoint ${transaction.savepoint}` : 'and chain';
    // A pooler drops its own connection too, if ours goes in the middle of a transaction.
    await client.query(failed ? `rollback ${undo}` : 'begin');
    // Its server may have been promoted since, while the transaction stayed as it began.
    if (client.wasReadOnly) return true;
    if ((await client.query(`select where ${IS_READ_ONLY}`)).rowCount === 1) return true;
    await client.query(failed ? "select 'a write was refused'::integer" : 'rollback').catch(ignore);
    return false;
  } catch {
    // A failover cuts connections too, and the reason can arrive before the socket closes.
    return true;
  }
}
