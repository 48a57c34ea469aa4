import { TransactionRollbackError } from 'drizzle-orm';
import type { Router } from '../port.js';
import type { Isolation } from '../store.js';

interface TransactionConfig {
  readonly isolationLevel?: Isolation;
  readonly accessMode?: 'read only' | 'read write';
}

/** Makes `db.transaction()` a nested unit. Its `tx` follows the ambient transaction, as `db` does. */
export function withNestedUnits<Db extends object>(db: Db, router: Router, txMethods = {}): Db {
  const tx = Object.assign(Object.create(db) as Db, txMethods, {
    rollback(): never {
      throw new TransactionRollbackError();
    },
  });
  return Object.assign(db, {
    transaction: <T>(work: (tx: Db) => T, config?: TransactionConfig): Promise<T> =>
      router.transaction(() => work(tx), {
        isolation: config?.isolationLevel,
        readOnly: config?.accessMode === 'read only',
      }),
  });
}

/** Drizzle's migrators take their transaction from the session, not from `db.transaction`. */
export function withMigratorTransaction(
  db: object,
  transaction: (work: (tx: unknown) => Promise<unknown>) => Promise<unknown>,
): void {
  Object.assign((db as { session: object }).session, { transaction });
}

/**
 * Stops a server driver's Drizzle session from wrapping errors in `DrizzleQueryError`, which would
 * hide the library's errors and put the statement's parameters in the message.
 */
export function withoutErrorWrapping(db: object, adapt?: (prepared: object) => void): void {
  const { session } = db as { session: { prepareQuery(...args: unknown[]): object } };
  const prepareQuery = session.prepareQuery.bind(session);
  session.prepareQuery = (...args) => {
    const prepared = Object.assign(prepareQuery(...args), { queryWithCache: runUnwrapped });
    adapt?.(prepared);
    return prepared;
  };
}

function runUnwrapped(_sql: string, _params: unknown[], query: () => unknown): unknown {
  return query();
}
