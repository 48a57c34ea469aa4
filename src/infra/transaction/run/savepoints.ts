import { ignore } from '../../support/async.js';
import type { TransactionManager } from '../current/manager.js';
import { outside, type ScopedContext } from '../current/context.js';
import { outlived } from '../errors.js';
import type { Scope } from '../state/scope.js';
import type { Body, Failure, Unit } from '../state/unit.js';
import { saveChangedRows } from './save.js';

/** Runs a nested unit in a savepoint, holding its parent's turn throughout. */
export async function runNested<T>(
  manager: TransactionManager,
  outer: ScopedContext,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  const parent = outer.scope;
  const { tx } = parent;
  const mayStart = parent.admission();
  await takeTurn(parent, unit);
  let saving: Promise<void> | undefined;
  try {
    saving = mayStart() ? saveChangedRows(parent) : undefined;
    if (saving) await unit.race(saving);
    if (!mayStart()) throw outlived('A nested unit', parent.owner);
  } catch (error) {
    // The save is the parent's, and goes on even if this unit has run out of time.
    const release = (): void => parent.turn.release();
    Promise.resolve(saving).then(release, release);
    throw error;
  }
  const scope = parent.nest(unit, outer);

  let result: T | undefined;
  let failure: Failure | undefined;
  try {
    for (const entry of tx.callbacks.having('savepoint'))
      await unit.race(manager.enter(scope.context, () => entry.savepoint?.(scope.token)));
    result = await unit.perform(() => manager.enter(scope.context, body));
    await unit.race(cutOffStragglers(manager, scope));
    unit.throwIfInterrupted();
    if (scope.canCommit && (await tryRelease(scope))) return result;
    failure = scope.isOpen
      ? scope.verdict()
      : { error: outlived('The end of a nested unit', parent.owner) };
  } catch (error) {
    failure = { error };
  }
  await rollBack(manager, scope);
  if (failure) throw failure.error;
  return result as T;
}

/** Gives a promise only if it has to wait. A turn that comes after an interruption is passed on. */
export function takeTurn({ turn }: Scope, unit: Unit): Promise<void> | undefined {
  const waiting = turn.acquire();
  if (!waiting) return undefined;
  return Promise.resolve(unit.race(waiting)).catch((error: unknown) => {
    waiting.then(() => turn.release(), ignore);
    throw error;
  });
}

/** Deals with the inner units that a finishing owner did not await. None may commit by halves. */
export function cutOffStragglers(
  manager: TransactionManager,
  scope: Scope,
): Promise<unknown> | undefined {
  scope.assertNoHalfDoneUnit();
  return abandonChild(manager, scope);
}

/** Rolls back the nested unit that still has the turn, if there is one. */
export function abandonChild(
  manager: TransactionManager,
  scope: Scope,
): Promise<unknown> | undefined {
  scope.turnAwayWaitingUnits();
  return scope.child && rollBack(manager, scope.child);
}

/** Merges a savepoint into its parent, unless a statement that was still queued has doomed it. */
async function tryRelease(scope: Scope): Promise<boolean> {
  await takeTurn(scope, scope.owner);
  try {
    if (!scope.canCommit) return false;
    scope.assertNoHalfDoneUnit();
  } finally {
    scope.turn.release();
  }
  // Not raced against a timeout: from here on, its work is the parent's.
  const releasing = release(scope);
  void scope.end(() => releasing.catch(ignore));
  await releasing;
  return true;
}

async function release(scope: Scope): Promise<void> {
  const { savepoint } = scope;
  scope.close();
  try {
    if (savepoint !== undefined) await scope.call((begun) => begun.release(savepoint));
  } catch (error) {
    scope.abort(error);
    throw error;
  } finally {
    scope.leave();
  }
}

function rollBack(manager: TransactionManager, scope: Scope): Promise<unknown> {
  return scope.end(() => unwind(manager, scope));
}

async function unwind(manager: TransactionManager, scope: Scope): Promise<void> {
  const { tx, context, owner } = scope;
  const parent = scope.parent as Scope;
  scope.markRollbackOnly();
  await abandonChild(manager, scope);

  const dropped = tx.callbacks.takeWithin(scope);
  const told = tx.callbacks.having('savepointRollback');
  await owner.outlast(manager.notify(owner, context, told, 'savepointRollback', scope.token));
  scope.markRolledBack();
  await abandonChild(manager, scope);
  dropped.push(...tx.callbacks.takeWithin(scope));

  await tx.connection.quiesce();
  const { savepoint } = scope;
  const health = tx.connection.begun?.health;
  if (health === 'aborted') {
    scope.abort();
  } else if (health && savepoint !== undefined) {
    try {
      await parent.call((begun) => begun.rollbackTo(savepoint));
    } catch (error) {
      parent.abort(error);
    }
  }
  scope.undo();
  tx.tracker?.savepointRolledBack(scope);
  scope.leave();

  const suspension = { scope: parent, next: context.suspended, active: true };
  const apart = outside(context, suspension);
  await owner.outlast(manager.notify(owner, apart, dropped, 'afterCompletion', 'rolledBack'));
  suspension.active = false;
}
