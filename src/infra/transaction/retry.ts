import { ConcurrencyError } from '../../domain/errors.js';
import { DeadlockError, isPassing, SerializationError } from '../support/errors.js';
import { TransactionStateError, UnexpectedRollbackError } from './errors.js';

const MAX_BACKOFF_MS = 200;
const finalErrors = new WeakSet<object>();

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

export function isRetryable(cause: unknown): boolean {
  if (cause instanceof ConcurrencyError) return !finalErrors.has(cause);
  return cause instanceof DeadlockError || cause instanceof SerializationError || isPassing(cause);
}

/** Anywhere up to a doubling limit, so that the losers of one race do not meet again. */
export function backoff(failedAttempts: number): number {
  return Math.random() * Math.min(MAX_BACKOFF_MS, 2 ** (failedAttempts + 1));
}

/** Names an aggregate in lock sets and identity maps. Neither part can hold NUL. */
export function aggregateKey(type: string, id: string): string {
  return `${type}\0${id}`;
}
