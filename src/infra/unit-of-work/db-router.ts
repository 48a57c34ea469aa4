import type { Router } from '../stores/port.js';
import type { Awaitable } from '../support/async.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import type { Context, ScopedContext } from '../transaction/current/context.js';
import { waitingScopes } from '../transaction/state/suspension.js';
import { outlived } from '../transaction/errors.js';
import {
  checkRunOptions,
  checkSnapshot,
  type UnitOptions,
} from '../transaction/state/run-options.js';
import type { Body } from '../transaction/state/unit.js';
import type { Scope } from '../transaction/state/scope.js';

type Run = <T>(fn: Body<T>, options: UnitOptions) => Promise<T>;

/** Sends each statement of `uow.db` to the transaction of the code that runs it. */
export function dbRouter(manager: TransactionManager, run: Run): Router {
  const router: Router = {
    statement: (writes, work, sets) => manager.statement(writes, work, sets),
    async transaction(work, { isolation, readOnly, deferrable, withConsistentSnapshot, snapshot }) {
      manager.current('A transaction');
      checkRunOptions({ isolation });
      checkSnapshot(snapshot);
      return run(() => work(boundTo(manager.inTransaction('A transaction'), manager, router)), {
        propagation: 'nested',
        isolation,
        readOnly: readOnly === true || undefined,
        modes: { deferrable, withConsistentSnapshot, snapshot },
      });
    },
  };
  return router;
}

/**
 * The router of a `tx`. Code inside its transaction is served as by `db`. Any other, such as a job
 * on a queue that was started at boot, is taken into that transaction first.
 */
function boundTo(own: ScopedContext, manager: TransactionManager, router: Router): Router {
  let committed = false;
  own.scope.tx.callbacks.add(
    { order: -Infinity, afterCommit: () => (committed = true) },
    own.scope,
  );

  function destination(): Context | undefined {
    const caller = manager.peek();
    if (own.scope.isOpen) return caller && isInside(caller, own.scope) ? undefined : own;
    // Its callbacks and the units around it may go on using it.
    if (committed || caller?.task === own.task) return undefined;
    // A savepoint that was released lives on in its parent.
    for (let { scope } = own; scope.parent && scope.state === 'closed'; scope = scope.parent)
      if (scope.parent.isOpen) return scope.parent.context;
    throw outlived('A statement on `tx`', own.unit);
  }

  function there<T>(call: () => Awaitable<T>): Awaitable<T> {
    const context = destination();
    return context ? manager.enter(context, call) : call();
  }

  return {
    statement: (writes, work, sets) => there(() => router.statement(writes, work, sets)),
    transaction: async (work, options) => there(() => router.transaction(work, options)),
  };
}

function isInside(caller: Context, scope: Scope): boolean {
  return (
    caller.scope?.isWithin(scope) === true ||
    waitingScopes(caller.suspended).some((waiting) => waiting.isWithin(scope))
  );
}
