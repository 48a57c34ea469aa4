import { whenAborted } from '../support/abort.js';
import { isOutage } from '../support/errors.js';
import { InvalidArgumentError } from '../../domain/errors.js';
import { checkDuration, checkOptionNames } from '../support/options.js';
import { realTimers } from '../support/real-time.js';
import type { Wakeup } from './wakeup.js';

const CHECK_INTERVAL_MS = 50;

export interface WaitOptions {
  /** Milliseconds after which it rejects with `DeliveryTimeoutError`. Default: none. */
  readonly timeout?: number | undefined;
  /** Makes it reject with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

export function checkWaitOptions(what: string, options: WaitOptions): void {
  checkOptionNames(what, options, ['timeout', 'signal']);
  checkDuration('timeout', options.timeout);
  const { signal } = options as { signal?: Partial<AbortSignal> | null };
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw new InvalidArgumentError('`signal` must be an AbortSignal.');
}

/** Settles as `wait` does, but no later than the options allow. `wait` is then told to give up. */
export async function waitWithin(
  { timeout, signal }: WaitOptions,
  timedOut: () => Error,
  wait: (over: AbortSignal) => Promise<void>,
): Promise<void> {
  signal?.throwIfAborted();
  const over = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let forget: (() => void) | undefined;
  try {
    await new Promise<void>((resolve, reject: (error: unknown) => void) => {
      if (timeout !== undefined) timer = setTimeout(() => reject(timedOut()), timeout);
      forget = signal && whenAborted(signal, reject);
      wait(over.signal).then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
    forget?.();
    over.abort();
  }
}

/**
 * Checks after each sign of progress here, and now and then for progress elsewhere, through outages.
 * @param assertUseful Throws if there is no more point in waiting.
 */
export async function until(
  moved: Wakeup,
  check: () => Promise<boolean>,
  assertUseful: () => void,
): Promise<void> {
  for (;;) {
    const mark = moved.mark();
    const startedAt = performance.now();
    try {
      if (await check()) return;
    } catch (error) {
      if (!isOutage(error)) throw error;
    }
    assertUseful();
    const cost = performance.now() - startedAt;
    await moved.wait(mark, CHECK_INTERVAL_MS, realTimers);
    // However often it is woken, checking takes only a small share of the time.
    const rest = Math.min(CHECK_INTERVAL_MS, cost * 20) - (performance.now() - startedAt);
    await new Promise((resolve) => realTimers.setTimeout(resolve, Math.max(0, rest)));
  }
}
