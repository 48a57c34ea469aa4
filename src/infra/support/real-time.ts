import timers from 'node:timers';

export type Timers = Pick<typeof timers, 'setTimeout' | 'clearTimeout'>;

/** Taken at import, so that what only waits for other work goes on in a test that fakes the timers. */
export const realTimers: Timers = {
  setTimeout: timers.setTimeout,
  clearTimeout: timers.clearTimeout,
};
export const nextTurn = timers.setImmediate;

export function realPause(ms: number): Promise<void> {
  return new Promise((resolve) => realTimers.setTimeout(resolve, ms));
}

/** A pause that does not keep the process alive. */
export function backgroundPause(ms: number): Promise<void> {
  return new Promise((resolve) => realTimers.setTimeout(resolve, ms).unref());
}

/** What `work` gives, or nothing if it takes longer than `ms`. */
export async function within<T>(work: Promise<T>, ms: number): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  try {
    const over = new Promise<undefined>((resolve) => {
      timer = realTimers.setTimeout(() => resolve(undefined), ms);
    });
    return await Promise.race([work, over]);
  } finally {
    realTimers.clearTimeout(timer);
  }
}
