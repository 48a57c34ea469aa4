// The real clock and timers, which a test's fake ones do not replace.
import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Activity } from '../transaction/current/activity.js';

const SLICE_MS = 4;
const SLICE_BESIDE_UNITS_MS = 0.4;

/** Keeps a backlog from taking over the event loop, and steps back while the application is busy. */
export class Pacer {
  /** Whether the application started units during the last slice and rest. */
  contended = false;
  #sliceStart = 0;
  #demand = 0;
  #idle = 0;
  #resting: Promise<void> | undefined;

  constructor(private readonly activity: Activity) {}

  /** Gives a rest to wait for if the slice is used up. */
  restIfDue(): Promise<void> | undefined {
    if (performance.now() - this.#sliceStart < (this.contended ? SLICE_BESIDE_UNITS_MS : SLICE_MS))
      return this.#resting;
    // A handler that waits for I/O uses up a slice without keeping the loop from anybody.
    const hogging = this.contended && performance.nodeTiming.idleTime === this.#idle;
    return this.#rest(hogging ? setTimeout : setImmediate);
  }

  /** After a sleep: lets the unit that woke it answer its caller first. */
  wakeUp(): Promise<void> {
    return this.#rest(setImmediate);
  }

  #rest(wait: () => Promise<unknown>): Promise<void> {
    return (this.#resting ??= wait().then(() => {
      this.#resting = undefined;
      this.contended = this.activity.demand !== this.#demand;
      this.#demand = this.activity.demand;
      this.#idle = performance.nodeTiming.idleTime;
      this.#sliceStart = performance.now();
    }));
  }
}
