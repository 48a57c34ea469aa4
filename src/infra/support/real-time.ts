import timers from 'node:timers';

export type Timers = Pick<typeof timers, 'setTimeout' | 'clearTimeout'>;

/** Taken at import, so that what only waits for other work goes on in a test that fakes the timers. */
export const realTimers: Timers = {
  setTimeout: timers.setTimeout,
  clearTimeout: timers.clearTimeout,
};
export const nextTurn = timers.setImmediate;
