import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Router } from '../port.js';
import type { Isolation } from '../transaction-settings.js';

interface TransactionConfig {
  readonly isolationLevel?: Isolation;
  readonly accessMode?: 'read only' | 'read write';
  readonly deferrable?: boolean;
  readonly withConsistentSnapshot?: boolean;
  readonly snapshot?: string;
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
      const { isolationLevel, accessMode, deferrable, withConsistentSnapshot, snapshot } =
        config ?? {};
      const onSnapshot = withConsistentSnapshot === true || typeof snapshot === 'string';
      return router.transaction((inner) => work(withNestedUnits(txOn(inner), inner, txOn)), {
        // At the store's usual level, MySQL would ignore the snapshot, and PostgreSQL refuse it.
        isolation: isolationLevel ?? (onSnapshot ? 'repeatable read' : undefined),
        readOnly: accessMode === 'read only',
        deferrable,
        withConsistentSnapshot,
        snapshot: snapshot ?? undefined,
      });
    },
  });
}

/** For a database that cannot begin a transaction on another's snapshot. */
export function withoutSnapshots(router: Router): Router {
  return {
    statement: router.statement.bind(router),
    async transaction(work, options) {
      if (options.snapshot !== undefined)
        throw new InvalidArgumentError('Only PostgreSQL can begin a transaction on a `snapshot`.');
      return router.transaction((inner) => work(withoutSnapshots(inner)), options);
    },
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
