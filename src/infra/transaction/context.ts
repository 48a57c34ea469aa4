import type { Gateway } from './gateway.js';
import type { Origin } from './origin.js';
import type { Scope } from './scope.js';
import type { Unit } from './unit.js';
import type { Watch } from './watch.js';

/** What follows `await` from a unit, or a handler, into everything that it calls. */
export interface Context {
  readonly gateway: Gateway;
  /** The transaction or savepoint that work goes into. It may have ended. */
  readonly scope: Scope | undefined;
  readonly unit: Unit | undefined;
  readonly readOnly: boolean;
  /** The transactions that are waiting for this work, innermost first. */
  readonly suspended: Suspension | undefined;
  readonly origin: Origin;
  readonly task: Task;
  /** Present in a handler or callback that runs outside any transaction. */
  readonly watch?: Watch | undefined;
}

export interface Suspension {
  readonly scope: Scope;
  readonly next: Suspension | undefined;
  /** Cleared on resume: work that lingers beyond it keeps nobody waiting. */
  active: boolean;
}

/** An outermost piece of work. While it runs, `close` lets it start more. */
export interface Task {
  running: boolean;
  /** Whether `idle` waits for it. */
  readonly background?: boolean;
  /** The subscription whose handler this is. */
  readonly subscriber?: unknown;
  /** Aborts when the task is given up. Its units are interrupted, and it can start no more work. */
  readonly signal?: AbortSignal;
}

/** The same place, outside any transaction: where after-commit work runs. */
export function outside(context: Context, suspended = context.suspended): Context {
  const { gateway, origin, task } = context;
  return { gateway, scope: undefined, unit: undefined, readOnly: false, suspended, origin, task };
}

/** The transactions that would be waiting if `context` set its own aside. */
export function suspending({ scope, suspended }: Context): Suspension | undefined {
  return scope ? { scope, next: suspended, active: true } : suspended;
}

export function withOrigin(context: Context, origin: Origin, watch = context.watch): Context {
  const { gateway, scope, unit, readOnly, suspended, task } = context;
  return { gateway, scope, unit, readOnly, suspended, origin, task, watch };
}

export function waitingScopes(suspended: Suspension | undefined): Scope[] {
  const scopes: Scope[] = [];
  for (let link = suspended; link; link = link.next) if (link.active) scopes.push(link.scope);
  return scopes;
}
