import { InvalidArgumentError } from '../../../domain/errors.js';
import {
  checkDuration,
  checkFunction,
  checkInteger,
  checkOptionNames,
  DEFAULT_LOCK_TIMEOUT,
} from '../../support/options.js';
import type { SqlStoreOptions } from './dialect.js';
import { checkDrizzleOptions, DRIZZLE_OPTIONS } from './drizzle-options.js';

const SHARED = [...DRIZZLE_OPTIONS, 'migrate', 'lockTimeout', 'onConnect', 'onBegin'];

/** Checks what all SQL stores take, and gives the lock timeout in force. */
export function checkStoreOptions(
  what: string,
  options: SqlStoreOptions<unknown> & { onConnect?: unknown; onBegin?: unknown },
  own: readonly string[],
): number {
  checkOptionNames(what, options, [...SHARED, ...own]);
  checkDuration('lockTimeout', options.lockTimeout, 1);
  checkDrizzleOptions(options);
  checkFlag('migrate', options.migrate);
  if (options.onConnect !== undefined) checkFunction('`onConnect`', options.onConnect);
  if (options.onBegin !== undefined) checkFunction('`onBegin`', options.onBegin);
  return Math.ceil(options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT);
}

/** A flag from the environment is a string, and `'false'` would count as true. */
export function checkFlag(name: string, value: unknown): void {
  if (value === undefined || typeof value === 'boolean') return;
  throw new InvalidArgumentError(`\`${name}\` must be true or false.`);
}

export function checkPoolSize(urlOrPool: unknown, poolSize: number | undefined): void {
  checkInteger('poolSize', poolSize, 1);
  if (poolSize === undefined || typeof urlOrPool === 'string') return;
  throw new InvalidArgumentError('`poolSize` goes with a URL. Set the size on your own pool.');
}
