import { quote } from '../../../domain/errors.js';
import { ReadOnlyError } from '../../support/errors.js';
import { outlived, TransactionStateError } from '../errors.js';
import type { Origin } from '../origin.js';
import type { Context, Scope } from '../state/scope.js';
import type { Suspension } from '../state/suspension.js';

export type { Context };
export type ScopedContext = Context & { readonly scope: Scope };

/** The same place, outside any transaction: where after-commit work runs. */
export function outside(
  context: Pick<Context, 'database' | 'origin' | 'task' | 'suspended'>,
  suspended = context.suspended,
): Context {
  const { database, origin, task } = context;
  return { database, scope: undefined, unit: undefined, readOnly: false, suspended, origin, task };
}

/** The scopes that would be waiting if `context` set its own aside. */
export function suspending({ scope, suspended }: Context): Suspension<Scope> | undefined {
  return scope ? { scope, next: suspended, active: true } : suspended;
}

export function withOrigin(context: Context, origin: Origin, watch = context.watch): Context {
  const { database, scope, unit, readOnly, suspended, task } = context;
  return { database, scope, unit, readOnly, suspended, origin, task, watch };
}

export function isLive({ scope, unit }: Context): boolean {
  return scope?.isOpen !== false && !unit?.check();
}

export function assertLive(context: Context, what: string): void {
  if (!isLive(context)) throw outlived(what, context.unit, context.unit?.check()?.error);
}

export function assertWritable({ readOnly, unit }: Context, action: string): void {
  if (readOnly)
    throw new ReadOnlyError(`Cannot ${action}: ${unit?.label ?? 'the unit'} is read-only.`);
  unit?.markChanged();
}

/** @param action Such as "record an event". */
export function assertNotInProjection({ task }: Context, action: string): void {
  if (task.projection === undefined) return;
  throw new TransactionStateError(
    `Projection ${quote(task.projection)} cannot ${action}, because a rebuild would do that ` +
      'again. A projection only writes tables: do this in a subscription.',
  );
}
