import {
  checkDuration,
  checkFunction,
  checkOptionNames,
  DEFAULT_LOCK_TIMEOUT,
} from '../options.js';
import type { SqlStoreOptions } from './dialect.js';

const SHARED = ['schema', 'casing', 'logger', 'migrate', 'lockTimeout', 'onConnect', 'onBegin'];

/** Checks what all SQL stores take, and gives the lock timeout in force. */
export function checkStoreOptions(
  what: string,
  options: SqlStoreOptions<unknown> & { onConnect?: unknown; onBegin?: unknown },
  own: readonly string[],
): number {
  checkOptionNames(what, options, [...SHARED, ...own]);
  checkDuration('lockTimeout', options.lockTimeout, 1);
  if (options.onConnect !== undefined) checkFunction('`onConnect`', options.onConnect);
  if (options.onBegin !== undefined) checkFunction('`onBegin`', options.onBegin);
  return Math.ceil(options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT);
}
