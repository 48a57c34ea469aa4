import { brandOf } from '../../domain/built-ins.js';
import { InvalidArgumentError } from '../../domain/errors.js';
import { checkDuration } from '../support/options.js';
import type { ScheduleOptions } from './types.js';

/** A thousand years, so that the time stays one that a Date can hold. */
const MAX_DELAY_MS = 1000 * 365 * 86_400_000;

/** In whole milliseconds. A delay starts when the job is written, by the database's clock. */
export type DueTime = { readonly at: number } | { readonly delay: number };

export function dueTimeOf({ at, delay }: ScheduleOptions): DueTime {
  if (at === undefined) {
    checkDelay('delay', delay);
    return { delay: Math.ceil(delay ?? 0) };
  }
  if (delay !== undefined)
    throw new InvalidArgumentError('schedule() takes `at` or `delay`, not both.');
  const time = brandOf(at) === 'Date' ? at.getTime() : NaN;
  if (Number.isNaN(time)) throw new InvalidArgumentError('`at` must be a valid Date.');
  return { at: time };
}

export function checkDelay(name: string, value: unknown): void {
  checkDuration(name, value, 0, MAX_DELAY_MS);
}
