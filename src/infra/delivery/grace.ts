import type { Wakeup } from './wakeup.js';

const DEFAULT_STOP_TIMEOUT = 5000;
const ROLL_BACK_MS = 200;

/** How long a worker that stops waits for the database, once its handlers are done. */
export const HAND_OVER_MS = 2000;

/** The time that a worker which stops gives its running handlers. */
export class Grace {
  #deadline = Infinity;

  /** @param moved Wakes when a handler has returned. */
  constructor(
    private readonly moved: Wakeup,
    private readonly running: () => number,
  ) {}

  /** Sets it, unless they have less already. Only the first call has a default. */
  limit(timeout = this.#deadline === Infinity ? DEFAULT_STOP_TIMEOUT : Infinity): void {
    this.#deadline = Math.min(this.#deadline, performance.now() + timeout);
    this.moved.wake();
  }

  /** Resolves when it is up, or no handler is running. */
  over(): Promise<void> {
    return this.#until(() => this.#deadline);
  }

  /** Waits a moment more, for handlers whose units `close` is rolling back just now. */
  rolledBack(): Promise<void> {
    const end = performance.now() + ROLL_BACK_MS;
    return this.#until(() => end);
  }

  async #until(deadline: () => number): Promise<void> {
    while (this.running() > 0 && performance.now() < deadline())
      await this.moved.wait(this.moved.mark(), deadline() - performance.now());
  }
}
