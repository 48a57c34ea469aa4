import type { Timers } from '../support/real-time.js';

/** Lets loops sleep until something happens. A `wake` between `mark` and `wait` is not lost. */
export class Wakeup {
  #count = 0;
  readonly #sleepers = new Set<() => void>();

  mark(): number {
    return this.#count;
  }

  wake(): void {
    this.#count++;
    if (this.#sleepers.size > 0) for (const wake of this.#sleepers) wake();
  }

  /** Resolves after `ms`, which may be `Infinity`, or once there has been a `wake` since `mark`. */
  wait(mark: number, ms: number, timers: Timers = globalThis): Promise<void> {
    if (mark !== this.#count) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        timers.clearTimeout(timer);
        this.#sleepers.delete(wake);
        resolve();
      };
      const timer = ms === Infinity ? undefined : timers.setTimeout(wake, ms);
      this.#sleepers.add(wake);
    });
  }
}
