import { deferred, type Deferred } from './async.js';
import { ClosedError, LockTimeoutError } from './errors.js';
import { FairQueue, type Party } from './fair-queue.js';

interface Waiter extends Deferred<void> {
  readonly since: number;
}

/**
 * Hands out permits in the order they were asked for, with turns between parties. A waiter gives up
 * when no permit has changed hands for `timeout`: a long queue that moves is load, and only one that
 * stands still is stuck.
 */
export class Semaphore {
  #free: number;
  #waiters: FairQueue<Waiter> | undefined;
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
  acquire(party?: Party): Promise<void> | undefined {
    if (this.#closed) throw new ClosedError();
    if (this.#free > 0) {
      this.#free--;
      return undefined;
    }
    const { promise, resolve, reject } = deferred();
    const waiter = { promise, resolve, reject, since: performance.now() };
    (this.#waiters ??= new FairQueue()).push(waiter, party);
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
    const now = performance.now();
    const timeLeft = ({ since }: Waiter): number =>
      Math.max(since, this.#movedAt) + this.timeout - now;
    for (const waiter of this.#waiters?.takeWhile((each) => timeLeft(each) <= 0) ?? [])
      waiter.reject(lockTimeout(this.what, this.timeout));
    if (this.#waiters?.length)
      this.#timer = setTimeout(this.#expire, Math.min(...this.#waiters.firsts.map(timeLeft)));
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
