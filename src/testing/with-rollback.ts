import { settlesWithin } from '../infra/support/async.js';
import { checkFunction } from '../infra/support/options.js';
import { TransactionStateError } from '../infra/transaction/errors.js';
import { Database } from '../infra/transaction/database/database.js';
import { sandbox } from './sandbox.js';
import { servicesOf } from '../infra/unit-of-work/services.js';

/**
 * Runs a test in one database transaction, and rolls that back. Inside it, units commit, fail and
 * call their handlers as they do in production. Subscriptions see none of it, and its jobs show in
 * their status but never run.
 */
export async function withRollback<T>(
  uow: { readonly inTransaction: boolean },
  fn: () => T | PromiseLike<T>,
): Promise<T> {
  const { manager } = servicesOf(uow);
  checkFunction('The test given to withRollback()', fn);
  const { database: real, activity } = manager;
  const around = manager.peek();
  if (uow.inTransaction || (around?.task.running && around.database !== real)) {
    throw new TransactionStateError(
      'withRollback() must be outermost: not inside a unit or another withRollback().',
    );
  }
  manager.admit(around);
  const database = new Database(sandbox(real.backend, await real.begin({})));
  const task = { running: true };
  try {
    return await manager.enter(manager.detached(task, undefined, database), fn);
  } finally {
    await settlesWithin(activity.done('background'), real.backend.lockTimeout);
    task.running = false;
    await database.close();
  }
}
