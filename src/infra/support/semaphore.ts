import { deferred, type Deferred } from './async.js';
import { ClosedError, LockTimeoutError } from './errors.js';
import { Queue } from './queue.js';

interface Waiter extends Deferred<void> {
  readonly since: number;
}

/**
 * Hands out permits in the order they were asked for. A waiter gives up when no permit has changed
 * hands for `timeout`: a long queue that moves is load, and only one that stands still is stuck.
 */
export class Semaphore {
  #free: number;
  #waiters: Queue<Waiter> | undefined;
  #movedAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    permits: number,
    private readonly timeout: number,
    private readonly what: string,
  ) {
    this.#free = permits;
  }

  /** Returns nothing when the permit was free. */
  acquire(): Promise<void> | undefined {
    if (this.#closed) throw new ClosedError();
    if (this.#free > 0) {
      this.#free--;
      return undefined;
    }
    const { promise, resolve, reject } = deferred();
    const waiter = { promise, resolve, reject, since: performance.now() };
    (this.#waiters ??= new Queue()).push(waiter);
    this.#timer ??= setTimeout(this.#expire, this.timeout);
    return waiter.promise;
  }

  release(): void {
    const next = this.#waiters?.shift();
    if (!next) {
      this.#free++;
      return;
    }
    this.#movedAt = performance.now();
    if (!this.#waiters?.length) this.#stopTimer();
    next.resolve();
  }

  close(): void {
    this.#closed = true;
    this.#stopTimer();
    while (this.#waiters?.length) this.#waiters.shift()?.reject(new ClosedError());
  }

  readonly #expire = (): void => {
    this.#timer = undefined;
    for (let first = this.#waiters?.first; first; first = this.#waiters?.first) {
      const left = Math.max(first.since, this.#movedAt) + this.timeout - performance.now();
      if (left > 0) {
        this.#timer = setTimeout(this.#expire, left);
        return;
      }
      this.#waiters?.shift();
      first.reject(lockTimeout(this.what, this.timeout));
    }
  };

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

export function lockTimeout(what: string, ms: number, cause?: unknown): LockTimeoutError {
  return new LockTimeoutError(
    `Waited ${ms} ms for ${what}. Keep units short, or raise the store's lockTimeout.`,
    cause === undefined ? undefined : { cause },
  );
}
