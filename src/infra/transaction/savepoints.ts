import { type Awaitable, ignore, inTurn, isPromise } from '../support/async.js';
import type { Ambient, ScopedContext } from './ambient.js';
import { outside } from './context.js';
import { outlived, TransactionStateError, UnexpectedRollbackError } from './errors.js';
import { save } from './save.js';
import { Scope } from './scope.js';
import type { Failure, Unit } from './unit.js';

export type Body<T> = () => T | PromiseLike<T>;

/** Runs a nested unit in a savepoint, holding its parent's turn throughout. */
export async function runNested<T>(
  ambient: Ambient,
  outer: ScopedContext,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  const parent = outer.scope;
  const { tx, epoch } = parent;
  await takeTurn(parent, unit);
  const scope = new Scope(tx, parent, unit, outer);
  let saving: Awaitable<void> = undefined;
  try {
    if (tx.participant?.hasChangedRows()) await unit.race((saving = save(parent)));
    if (!parent.open || parent.epoch !== epoch) throw outlived('A nested unit', parent.owner);
  } catch (error) {
    // The save is the parent's, and goes on even if this unit has run out of time.
    const release = (): void => {
      parent.turn.release();
    };
    Promise.resolve(saving).then(release, release);
    throw error;
  }
  parent.child = scope;

  let result: T | undefined;
  let failure: Failure | undefined;
  try {
    const told = tx.callbacks.having('savepoint');
    if (told.length > 0) {
      await unit.race(
        inTurn(told, (entry) => ambient.enter(scope.context, () => entry.savepoint?.(scope.token))),
      );
    }
    result = await unit.perform(() => ambient.enter(scope.context, body));
    await unit.race(cutOffStragglers(ambient, scope));
    unit.throwIfInterrupted();
    if (scope.canCommit && (await tryRelease(scope))) return result;
    failure = scope.open
      ? verdict(scope)
      : { error: outlived('The end of a nested unit', parent.owner) };
  } catch (error) {
    failure = { error };
  }
  await rollBack(ambient, scope);
  if (failure) throw failure.error;
  return result as T;
}

async function takeTurn(parent: Scope, unit: Unit): Promise<void> {
  const waiting = parent.turn.acquire();
  try {
    await unit.race(waiting);
  } catch (error) {
    waiting?.then(() => {
      parent.turn.release();
    }, ignore);
    throw error;
  }
}

/** What the owner of a scope that cannot commit is told. It asked for a quiet rollback, or did not. */
export function verdict(scope: Scope): Failure | undefined {
  if (scope.rollbackOnly || !scope.doomed) return undefined;
  const error = new UnexpectedRollbackError(
    `An earlier failure (see \`cause\`) rolled back ${scope.owner.label}, although it returned. ` +
      "Let the error through, or run the part that may fail with propagation 'nested'.",
    { cause: scope.doomed.error },
  );
  return { error };
}

/** Deals with the inner units that a finishing owner did not await. None may commit by halves. */
export function cutOffStragglers(ambient: Ambient, scope: Scope): Awaitable<unknown> {
  assertNoHalfDoneGuest(scope);
  return abandonChild(ambient, scope);
}

function assertNoHalfDoneGuest(scope: Scope): void {
  for (const guest of scope.guests ?? []) {
    if (!guest.changed) continue;
    throw new TransactionStateError(
      `A joined unit was still making changes at the end of ${scope.owner.label}, ` +
        'so all of it is rolled back. Await every uow.run() inside a unit.',
    );
  }
}

/** Merges a savepoint into its parent, unless a statement that was still queued has doomed it. */
async function tryRelease(scope: Scope): Promise<boolean> {
  await takeTurn(scope, scope.owner);
  let releasing: Promise<Failure | undefined>;
  try {
    if (!scope.canCommit) return false;
    assertNoHalfDoneGuest(scope);
    // Not raced against a timeout: from here on, its work is the parent's.
    scope.unwinding = releasing = release(scope);
  } finally {
    scope.turn.release();
  }
  const failure = await releasing;
  if (failure) throw failure.error;
  return true;
}

async function release(scope: Scope): Promise<Failure | undefined> {
  const { savepoint } = scope;
  scope.open = false;
  scope.handUndoToParent();
  try {
    if (savepoint !== undefined) await scope.call((connection) => connection.release(savepoint));
  } catch (error) {
    scope.abort(error);
    return { error };
  } finally {
    leave(scope);
  }
  return undefined;
}

function rollBack(ambient: Ambient, scope: Scope): Promise<unknown> {
  return (scope.unwinding ??= unwind(ambient, scope));
}

async function unwind(ambient: Ambient, scope: Scope): Promise<void> {
  const { tx, context, owner } = scope;
  const parent = scope.parent as Scope;
  scope.rollbackOnly = true;
  await abandonChild(ambient, scope);

  const dropped = tx.callbacks.takeWithin(scope);
  const told = ambient.notify(
    context,
    tx.callbacks.having('savepointRollback'),
    'savepointRollback',
    (entry) => entry.savepointRollback?.(scope.token),
  );
  if (isPromise(told)) await owner.outlast(told);
  scope.open = false;
  await abandonChild(ambient, scope);
  dropped.push(...tx.callbacks.takeWithin(scope));

  await tx.quiesce();
  const { savepoint } = scope;
  if (savepoint !== undefined && tx.connection && tx.connection.health !== 'aborted') {
    try {
      await parent.call((connection) => connection.rollbackTo(savepoint));
    } catch (error) {
      parent.abort(error);
    }
  } else if (tx.connection?.health === 'aborted') {
    parent.abort(scope.doomed?.error ?? owner.interruption?.error);
  }
  scope.undo();
  tx.participant?.savepointRolledBack(scope);
  leave(scope);

  const suspension = { scope: parent, next: context.suspended, active: true };
  const completed = ambient.notify(
    outside(context, suspension),
    dropped,
    'afterCompletion',
    (entry) => entry.afterCompletion?.('rolledBack'),
    owner,
  );
  await owner.outlast(completed);
  suspension.active = false;
}

function leave({ parent }: Scope): void {
  if (!parent) return;
  parent.child = undefined;
  parent.turn.release();
}

/** Rolls back the nested unit that still has the turn, if there is one. */
export function abandonChild(ambient: Ambient, scope: Scope): Awaitable<unknown> {
  scope.epoch++;
  return scope.child && rollBack(ambient, scope.child);
}
