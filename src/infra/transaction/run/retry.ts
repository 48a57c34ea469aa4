import { ConcurrencyError } from '../../../domain/errors.js';
import { pause } from '../../support/async.js';
import { DeadlockError, isPassing, SerializationError } from '../../support/errors.js';
import type { TransactionManager } from '../current/manager.js';
import { type Context, outside } from '../current/context.js';
import { TransactionStateError, UnexpectedRollbackError } from '../errors.js';
import { Transaction } from '../state/transaction.js';
import type { Body, Unit } from '../state/unit.js';
import { live } from './life.js';

const MAX_BACKOFF_MS = 200;
const finalErrors = new WeakSet<object>();

/** Runs a unit that owns its transaction, again and again if its `retry` allows that. */
export function runOwner<T>(
  manager: TransactionManager,
  outer: Context,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  if (unit.options.retry) return withRetries(manager, outer, unit, body);
  return live(manager, new Transaction(unit, outer, undefined), body, 1);
}

async function withRetries<T>(
  manager: TransactionManager,
  outer: Context,
  unit: Unit,
  body: Body<T>,
): Promise<T> {
  const { retry = 0, name } = unit.options;
  const contended = new Set<string>();
  for (let attempt = 1; ; attempt++) {
    try {
      return await live(manager, new Transaction(unit, outer, contended), body, attempt);
    } catch (error) {
      // An attempt that committed, or may have, ends with an error that is never retryable.
      const cause = rootCause(error);
      if (attempt > retry || !isRetryable(cause)) throw error;
      // The next attempt locks what this one lost, so a hot aggregate cannot starve it.
      if (cause instanceof ConcurrencyError)
        contended.add(aggregateKey(cause.aggregateType, cause.aggregateId));
      manager.emit(outside(outer), 'retry', { name, attempt, error });
    }
    // Anywhere up to a doubling limit, so that the losers of one race do not meet again.
    await unit.race(pause(Math.random() * Math.min(MAX_BACKOFF_MS, 2 ** (attempt + 1))));
    unit.throwIfInterrupted();
  }
}

/** Marks a conflict that would only happen again, such as a stale `expectedVersion`. */
export function neverRetry<E extends object>(error: E): E {
  finalErrors.add(error);
  return error;
}

/** Looks through the errors that only say "something earlier went wrong". */
export function rootCause(error: unknown): unknown {
  const indirect =
    error instanceof UnexpectedRollbackError || error instanceof TransactionStateError;
  return indirect && error.cause !== undefined ? rootCause(error.cause) : error;
}

function isRetryable(cause: unknown): boolean {
  if (cause instanceof ConcurrencyError) return !finalErrors.has(cause);
  return cause instanceof DeadlockError || cause instanceof SerializationError || isPassing(cause);
}

/** Names an aggregate in lock sets and identity maps. Neither part can hold NUL. */
export function aggregateKey(type: string, id: string): string {
  return `${type}\0${id}`;
}
