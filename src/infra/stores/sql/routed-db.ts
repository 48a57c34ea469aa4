import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Router } from '../port.js';
import type { Isolation } from '../transaction-settings.js';

interface TransactionConfig {
  readonly isolationLevel?: Isolation;
  readonly accessMode?: 'read only' | 'read write';
  readonly deferrable?: boolean;
  readonly withConsistentSnapshot?: boolean;
}

/** The parts of a Drizzle database that its type declarations leave out. */
interface Internals {
  readonly dialect: never;
  readonly session: {
    prepareQuery: (this: unknown, ...args: unknown[]) => object;
  };
  readonly _: { readonly schema?: object };
}

/**
 * Makes `db.transaction()` a nested unit.
 *
 * @param txOn Makes Drizzle's transaction object, for statements that go to the given router.
 */
export function withNestedUnits<Db extends object>(
  db: Db,
  router: Router,
  txOn: (router: Router) => object,
): Db {
  return Object.assign(db, {
    transaction<T>(work: (tx: object) => T, config?: TransactionConfig | null): Promise<T> {
      const { isolationLevel, accessMode, deferrable, withConsistentSnapshot } = config ?? {};
      return router.transaction((inner) => work(withNestedUnits(txOn(inner), inner, txOn)), {
        // At the store's usual level, MySQL would ignore the snapshot.
        isolation: isolationLevel ?? (withConsistentSnapshot ? 'repeatable read' : undefined),
        readOnly: accessMode === 'read only',
        deferrable,
        withConsistentSnapshot,
      });
    },
  });
}

/** What the constructor of a server's transaction object takes, to be like `db` on another client. */
export function partsOf(
  db: object,
  client: object,
): [dialect: never, session: never, schema: never] {
  const { dialect, session, _: relational } = db as Internals;
  const onClient = Object.assign(Object.create(session) as object, { client });
  return [dialect, onClient as never, (relational.schema && relational) as never];
}

/** Drizzle's migrators take their transaction from the session, not from `db.transaction`. */
export function withMigratorTransaction(
  db: object,
  transaction: (work: (tx: unknown) => Promise<unknown>) => Promise<unknown>,
): void {
  Object.assign((db as Internals).session, { transaction });
}

/**
 * Stops a server driver's Drizzle session from wrapping errors in `DrizzleQueryError`, which would
 * hide the library's errors and put the statement's parameters in the message.
 */
export function withoutErrorWrapping(db: object, adapt?: (prepared: object) => void): void {
  const { session } = db as Internals;
  const { prepareQuery } = session;
  session.prepareQuery = function (...args) {
    const prepared = Object.assign(prepareQuery.apply(this, args), {
      queryWithCache: runUnwrapped,
    });
    adapt?.(prepared);
    return prepared;
  };
}

/** Stands in `$client` for a method of the driver's pool that would get around the unit of work. */
export function notOnClient(method: string, instead: string): () => never {
  return () => {
    throw new InvalidArgumentError(
      `uow.db.$client only runs statements, so it has no ${method}(). ${instead}`,
    );
  };
}

function runUnwrapped(_sql: string, _params: unknown[], query: () => unknown): unknown {
  return query();
}
