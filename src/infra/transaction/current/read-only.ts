import type { Session, StoreTransaction } from '../../stores/port.js';
import type { Awaitable } from '../../support/async.js';
import { ReadOnlyError } from '../../support/errors.js';
import type { Scope } from '../state/scope.js';

const SAVEPOINT = 'may_write';

/** Runs a statement that may write, such as a CALL, so that a refusal spoils nothing else. */
export function leaveToDatabase<T>(
  scope: Scope,
  work: (session: Session) => Awaitable<T>,
): Awaitable<T> {
  return scope.use(async (session) => {
    const connection = scope.tx.connection.begun as StoreTransaction;
    await connection.savepoint(SAVEPOINT);
    let result: T;
    try {
      result = await work(session);
    } catch (cause) {
      if (!(cause instanceof ReadOnlyError)) throw cause;
      await connection.rollbackTo(SAVEPOINT);
      const message = `Cannot write to the database: ${scope.tx.owner.label} is read-only.`;
      throw new ReadOnlyError(message, { cause: cause.cause ?? cause });
    }
    await connection.release(SAVEPOINT);
    return result;
  });
}
