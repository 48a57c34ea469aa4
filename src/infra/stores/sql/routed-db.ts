import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Router } from '../port.js';
import type { Isolation } from '../transaction-settings.js';

interface TransactionConfig {
  readonly isolationLevel?: Isolation;
  readonly accessMode?: 'read only' | 'read write';
  readonly deferrable?: boolean;
  readonly withConsistentSnapshot?: boolean;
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

/** Stands in `$client` for a method of the driver's pool that would get around the unit of work. */
export function notOnClient(method: string, instead: string): () => never {
  return () => {
    throw new InvalidArgumentError(
      `uow.db.$client only runs statements, so it has no ${method}(). ${instead}`,
    );
  };
}
