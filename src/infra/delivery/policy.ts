import { checkDuration, checkInteger, checkOptionNames } from '../support/options.js';

const MAX_DELAY_MS = 60_000;
const MAX_CUSTOM_DELAY_MS = 2 ** 31 - 1;

/** The options of anything that hands stored work to a handler. */
export interface DeliveryOptions {
  readonly retry?: {
    /** Tries in all before the event is parked. Default 10. */
    readonly attempts?: number;
    /** Milliseconds before the second try, doubling up to a minute (default 100); or your own rule. */
    readonly delay?: number | ((failedAttempts: number) => number);
  };
  /** Milliseconds for one call of the handler, after which it is a failed attempt. Default: none. */
  readonly timeout?: number;
  /** How many aggregates this process handles at once. Default 1. */
  readonly concurrency?: number;
  /** Milliseconds between looks for other processes' commits. Default 100. */
  readonly pollInterval?: number;
  /** Milliseconds of silence after which others take this process's share. Default 10,000. */
  readonly lease?: number;
}

export const DELIVERY_OPTIONS = ['retry', 'timeout', 'concurrency', 'pollInterval', 'lease'];

/** Those options, checked and with the defaults filled in. */
export interface Policy {
  readonly attempts: number;
  readonly delay: (failedAttempts: number) => number;
  readonly timeout: number | undefined;
  readonly concurrency: number;
  readonly pollInterval: number;
  readonly lease: number;
  /** A handler without a timeout that has run for this long is reported. */
  readonly stuckAfter: number;
  /** A process that has got nowhere for this long leaves its share to the others. */
  readonly stalledAfter: number;
}

export function policyOf(options: DeliveryOptions): Policy {
  checkOptionNames('`retry`', options.retry, ['attempts', 'delay']);
  const { timeout, concurrency = 1, pollInterval = 100, lease = 10_000 } = options;
  const { attempts = 10, delay = 100 } = options.retry ?? {};
  checkInteger('concurrency', concurrency, 1);
  checkInteger('retry.attempts', attempts === Infinity ? 1 : attempts, 1);
  checkDuration('timeout', timeout, 1);
  checkDuration('pollInterval', pollInterval, 1);
  checkDuration('lease', lease, 100);
  if (typeof delay !== 'function') checkDuration('retry.delay', delay);
  return {
    attempts,
    timeout,
    concurrency,
    pollInterval,
    lease: Math.ceil(lease),
    stuckAfter: lease * 3,
    stalledAfter: lease * 0.75,
    delay: (failed) =>
      Math.ceil(
        typeof delay === 'function'
          ? Math.min(Math.max(delay(failed) || 0, 0), MAX_CUSTOM_DELAY_MS)
          : Math.min(delay * 2 ** Math.min(failed - 1, 30), Math.max(delay, MAX_DELAY_MS)),
      ),
  };
}
