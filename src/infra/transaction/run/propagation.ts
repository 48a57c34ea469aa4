import { whenAborted } from '../../support/abort.js';
import { ignore } from '../../support/async.js';
import { checkFunction } from '../../support/options.js';
import type { TransactionManager } from '../current/manager.js';
import { type Context, type ScopedContext, withOrigin } from '../current/context.js';
import { outlived, TransactionStateError } from '../errors.js';
import { type Role, ROLES, type RunOptions, withDefaults } from '../state/run-options.js';
import { type Body, Unit } from '../state/unit.js';
import { runOwner } from './retry.js';
import { runNested } from './savepoints.js';
import { whileSuspended } from './suspension.js';

/** Runs `fn` as a unit. `defaults` apply unless it shares a transaction that has had them. */
export async function runUnit<T>(
  manager: TransactionManager,
  fn: Body<T>,
  stated: RunOptions,
  defaults?: RunOptions,
): Promise<T> {
  checkFunction('The work given to run()', fn);
  const found = manager.peek();
  const role = roleOf(stated.propagation ?? defaults?.propagation ?? 'required', found);
  const shares = role === 'join' || role === 'nest';
  if (!shares) manager.admit(found);
  const options = defaults && !shares ? withDefaults(stated, defaults) : stated;

  let context = startingPoint(manager, found);
  if (!shares) context.origin.assertFinite();
  const under = shares ? undefined : defaults?.metadata;
  if (options.metadata) context = withOrigin(context, context.origin.with(stated.metadata, under));

  const unit = new Unit(role, options, shares ? context.unit : undefined);
  const { signal } = context.task;
  const forgetTask = signal && !shares ? whenAborted(signal, unit.interrupt) : undefined;
  const place = manager.activity.units.add(unit);
  if (!context.task.subscriber) manager.activity.demand++;
  try {
    const body = options.isolation && role !== 'bare' ? withIsolation(manager, unit, fn) : fn;
    if (role === 'join') return await runJoined(manager, context as ScopedContext, unit, body);
    unit.throwIfInterrupted();
    if (role === 'nest') return await runNested(manager, context as ScopedContext, unit, body);
    const run = role === 'own' ? runOwner : runInPlace;
    if (!context.scope) return await run(manager, context, unit, body);
    const inside = (inner: Context): Promise<T> => run(manager, inner, unit, body);
    return await whileSuspended(manager, context as ScopedContext, unit, inside);
  } finally {
    forgetTask?.();
    unit.dispose();
    manager.activity.leave(place);
    if (context.task !== found?.task) context.task.running = false;
  }
}

export function roleOf(
  propagation: NonNullable<RunOptions['propagation']>,
  context: Context | undefined,
): Role {
  const inside = context?.scope?.isOpen === true;
  const role = ROLES[propagation][inside ? 'inside' : 'outside'];
  if (role) return role;
  throw new TransactionStateError(
    inside
      ? "A unit with propagation 'never' was started inside a transaction."
      : "A unit with propagation 'mandatory' was started outside any transaction.",
  );
}

function startingPoint(manager: TransactionManager, found: Context | undefined): Context {
  if (found?.scope?.isOpen || (found && !found.scope && found.task.running)) return found;
  // What outlived its transaction starts afresh. What outlived a handler is still its consequence.
  const origin = found?.scope ? undefined : found?.origin;
  return manager.detached({ running: true }, origin, found?.database);
}

function withIsolation<T>(manager: TransactionManager, unit: Unit, fn: Body<T>): Body<T> {
  const { isolation } = unit.options;
  return async () => {
    const { scope } = manager.inTransaction('A unit');
    if (isolation) scope.tx.connection.requireIsolation(isolation, unit);
    await scope.use(ignore);
    return fn();
  };
}

/** Runs the body in the transaction that is there, or in none. */
async function runInPlace<T>(
  manager: TransactionManager,
  outer: Context,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  const readOnly = outer.readOnly || unit.options.readOnly === true;
  return unit.perform(() => manager.enter({ ...outer, unit, readOnly }, body));
}

async function runJoined<T>(
  manager: TransactionManager,
  outer: ScopedContext,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  const { scope } = outer;
  const place = scope.joined.add(unit);
  try {
    unit.throwIfInterrupted();
    const result = await runInPlace(manager, outer, unit, body);
    unit.throwIfInterrupted();
    if (unit.changed && !scope.isOpen) throw outlived('The end of a joined unit', scope.owner);
    return result;
  } catch (error) {
    scope.doom(error);
    throw error;
  } finally {
    scope.joined.remove(place);
  }
}
