import { InvalidArgumentError } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { typeList } from '../events/type-list.js';
import {
  checkDuration,
  checkFunction,
  checkInteger,
  checkOneOf,
  checkOptionNames,
} from '../support/options.js';
import type { SubscribeOptions, SubscriptionHandler } from './types.js';

const MAX_DELAY_MS = 60_000;
const MAX_CUSTOM_DELAY_MS = 2 ** 31 - 1;

/** A subscription's options, checked and with the defaults filled in. */
export interface Settings {
  readonly name: string;
  readonly handler: SubscriptionHandler;
  readonly from: 'beginning' | 'now';
  readonly types: readonly string[] | undefined;
  readonly transactional: boolean;
  readonly attempts: number;
  readonly delay: (failedAttempts: number) => number;
  readonly concurrency: number;
  readonly pollInterval: number;
  readonly lease: number;
}

export function settingsOf(
  name: string,
  handler: SubscriptionHandler,
  options: Partial<SubscribeOptions> = {},
): Settings {
  assertName(name);
  checkFunction("A subscription's handler", handler);
  checkOptionNames('subscribe()', options, [
    'from',
    'types',
    'transactional',
    'retry',
    'concurrency',
    'pollInterval',
    'lease',
  ]);
  checkOptionNames('`retry`', options.retry, ['attempts', 'delay']);
  const {
    from,
    types,
    transactional = false,
    concurrency = 1,
    pollInterval = 100,
    lease = 10_000,
  } = options;
  const { attempts = 10, delay = 100 } = options.retry ?? {};
  if (from === undefined) {
    throw new InvalidArgumentError(
      "subscribe() needs `from`: 'beginning' for the whole log, or 'now' for new events only.",
    );
  }
  checkOneOf('from', from, ['beginning', 'now']);
  if (typeof transactional !== 'boolean')
    throw new InvalidArgumentError('`transactional` must be true or false.');
  checkInteger('concurrency', concurrency, 1);
  checkInteger('retry.attempts', attempts === Infinity ? 1 : attempts, 1);
  checkDuration('pollInterval', pollInterval, 1);
  checkDuration('lease', lease, 100);
  if (typeof delay !== 'function') checkDuration('retry.delay', delay);
  return {
    name,
    handler,
    from,
    transactional,
    attempts,
    concurrency,
    pollInterval,
    lease: Math.ceil(lease),
    types: types === undefined ? undefined : typeList(types),
    delay: (failed) =>
      Math.ceil(
        typeof delay === 'function'
          ? Math.min(Math.max(delay(failed) || 0, 0), MAX_CUSTOM_DELAY_MS)
          : Math.min(delay * 2 ** Math.min(failed - 1, 30), Math.max(delay, MAX_DELAY_MS)),
      ),
  };
}

export function assertName(name: string): void {
  assertKey("A subscription's name", name, LIMITS.nameLength);
}
