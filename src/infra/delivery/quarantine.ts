import { deferred } from '../support/async.js';

/** Lets a call that may have killed a process run alone, so that the next death has one suspect. */
export class Quarantine {
  readonly #running = new Set<Promise<void>>();
  #alone: Promise<void> | undefined;

  /** @param patience After this long, a call no longer keeps the others waiting. */
  async run<T>(alone: boolean, patience: number, call: () => Promise<T>): Promise<T> {
    while (this.#alone) await this.#alone;
    const { promise, resolve } = deferred();
    const leave = (): void => {
      this.#running.delete(promise);
      if (this.#alone === promise) this.#alone = undefined;
      resolve();
    };
    if (alone) {
      this.#alone = promise;
      await Promise.all(this.#running);
    }
    this.#running.add(promise);
    const timer = setTimeout(leave, Math.min(patience, 2 ** 31 - 1)).unref();
    try {
      return await call();
    } finally {
      clearTimeout(timer);
      leave();
    }
  }
}
