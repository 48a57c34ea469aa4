import { InvalidArgumentError } from '../../domain/errors.js';
import { ignore, isPromise } from '../support/async.js';
import { checkFunction, checkOrder } from '../support/options.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { TransactionStateError } from '../transaction/errors.js';
import { saveInTurn } from '../transaction/run/save.js';
import { CALLBACKS, type Synchronization } from '../transaction/callbacks/synchronization.js';

const NOT_THE_OWNER = 'A joined unit, a callback or a handler called setRollbackOnly().';

export function register(manager: TransactionManager, synchronization: Synchronization): void {
  const { scope } = manager.inTransaction('register()');
  if (typeof synchronization !== 'object' || (synchronization as unknown) === null) {
    throw new InvalidArgumentError(
      'register() takes an object of callbacks. For one function, use uow.afterCommit().',
    );
  }
  checkOrder(synchronization.order);
  const callbacks = synchronization as Record<string, unknown>;
  for (const name of CALLBACKS) {
    if (callbacks[name] !== undefined) checkFunction(`The callback \`${name}\``, callbacks[name]);
  }
  scope.tx.callbacks.add(synchronization, scope);
}

export function afterCommit(manager: TransactionManager, fn: () => unknown): void {
  checkFunction('The callback of afterCommit()', fn);
  const context = manager.current('afterCommit()');
  if (context?.scope) {
    context.scope.tx.callbacks.add({ afterCommit: () => fn() }, context.scope);
    return;
  }
  // Nobody can await it, so it counts as background work. A throw before it waits is the caller's.
  const task = manager.activity.start();
  let result: unknown;
  try {
    result = manager.enter(manager.detached(task, context?.origin, context?.database), fn);
  } finally {
    if (!isPromise(result)) manager.activity.finish(task);
  }
  if (!isPromise(result)) return;
  void result
    .then(ignore, (error: unknown) => manager.reporter.error(error, { source: 'afterCommit' }))
    .then(() => manager.activity.finish(task));
}

export function setRollbackOnly(manager: TransactionManager): void {
  const { scope, unit } = manager.inTransaction('setRollbackOnly()');
  // Only the owner's own function may keep quiet: its caller would take a result for a commit.
  if (unit === scope.owner && (scope.parent || scope.tx.state === 'running'))
    scope.markRollbackOnly();
  else scope.doom(new TransactionStateError(NOT_THE_OWNER));
}

export async function flush(manager: TransactionManager): Promise<void> {
  const context = manager.inTransaction('flush()');
  const { scope } = context;
  for (const entry of scope.tx.callbacks.having('flush'))
    await manager.enter(context, () => entry.flush?.());
  await saveInTurn(scope);
}
