import { checkFunction, checkOneOf, checkOrder } from '../support/options.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { TransactionStateError } from '../transaction/errors.js';
import type { Scope } from '../transaction/state/scope.js';
import type {
  CompletionStatus,
  Synchronization,
} from '../transaction/callbacks/synchronization.js';

/** Something that each transaction has its own of. The steps get what `create` resolved to. */
export interface ResourceDefinition<R> {
  /** Runs on the first use in a transaction. */
  create(): R;
  /** Its place in the synchronization list. */
  readonly order?: number;
  /** Its transaction was set aside; the getter gives the inner transaction's until `resume`. */
  suspend?(resource: Awaited<R>): unknown;
  resume?(resource: Awaited<R>): unknown;
  /** Runs when a nested unit starts. The function it returns runs if that unit is rolled back. */
  savepoint?(resource: Awaited<R>): () => void;
  /** A throw reaches the caller as `PostCommitError`. */
  afterCommit?(resource: Awaited<R>): unknown;
  /** When `release` runs. The default is `afterCompletion`. */
  readonly releaseAt?: 'beforeCompletion' | 'afterCompletion';
  /** Runs once. A throw goes to `onError`. */
  release?(resource: Awaited<R>): unknown;
  /** Runs last, exactly once, even if `release` threw. A throw goes to `onError`. */
  cleanup?(resource: Awaited<R>, status: CompletionStatus): unknown;
}

const RELEASED = Symbol();

/** Returns the function that gives the current transaction's resource. */
export function defineResource<R>(
  manager: TransactionManager,
  definition: ResourceDefinition<R>,
): () => R {
  checkFunction("A resource's `create`", (definition as { create?: unknown } | undefined)?.create);
  checkOneOf('releaseAt', definition.releaseAt, ['beforeCompletion', 'afterCompletion']);
  checkOrder(definition.order);
  const resources = new WeakMap<object, unknown>();
  return () => {
    const { scope } = manager.inTransaction('A resource');
    const { tx } = scope;
    if (!resources.has(tx)) {
      const resource = definition.create();
      resources.set(tx, resource);
      scope.onRollback(() => resources.delete(tx));
      const unbind = (): unknown => resources.set(tx, RELEASED);
      for (const entry of synchronize(manager, scope, definition, resource, unbind)) {
        scope.tx.callbacks.add(entry, scope);
      }
    }
    const resource: unknown = resources.get(tx);
    if (resource !== RELEASED) return resource as R;
    throw new TransactionStateError('This resource was released before completion.');
  };
}

function synchronize<R>(
  manager: TransactionManager,
  scope: Scope,
  definition: ResourceDefinition<R>,
  created: R,
  unbind: () => unknown,
): Synchronization[] {
  // A resource whose creation failed has nothing to be told; its user got the error.
  const made = Promise.resolve(created).then(
    (value) => ({ value }),
    () => undefined,
  );
  const step = (call: (resource: Awaited<R>) => unknown) => async (): Promise<unknown> => {
    const box = await made;
    return box && call(box.value);
  };

  let released = false;
  const release = step((resource) => {
    if (released) return;
    released = true;
    return definition.release?.(resource);
  });
  const { order } = definition;
  return [
    {
      order,
      suspend: step((resource) => definition.suspend?.(resource)),
      resume: step((resource) => definition.resume?.(resource)),
      savepoint: step((resource) => {
        const undo = definition.savepoint?.(resource);
        if (!undo) return;
        manager.peek()?.scope?.onRollback(() => {
          try {
            undo();
          } catch (error) {
            // It still holds the nested unit's work, which must not be committed.
            scope.tx.root.doom(error);
          }
        });
      }),
      beforeCompletion() {
        if (definition.releaseAt !== 'beforeCompletion') return;
        unbind();
        return release();
      },
      afterCommit: step((resource) => definition.afterCommit?.(resource)),
      afterCompletion: release,
    },
    {
      order,
      afterCompletion: (status) => step((resource) => definition.cleanup?.(resource, status))(),
    },
  ];
}
