import type { Awaitable } from '../support/async.js';
import { captureContext, type InContext, inNoContext } from '../support/async-context.js';
import { ClosedError, isOutage } from '../support/errors.js';

const MAX_LOADS_PER_READ = 64;

interface Waiter<Request, Answer> {
  readonly request: Request;
  readonly inContext: InContext;
  readonly resolve: (answer: Awaitable<Answer>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Lets the loads that start together, and have one key, share a read. Each read is sent after all
 * that it serves were asked for, so none gets older data than it would alone. A read for one
 * load runs in that load's asynchronous context, and a read for several in none.
 */
export class SharedLoads<Key, Request, Answer> {
  #waiting: Map<Key, Waiter<Request, Answer>[]> | undefined;

  /** @param read Gives an answer for each request. */
  constructor(
    private readonly read: (
      key: Key,
      requests: readonly Request[],
    ) => Awaitable<Awaitable<Answer>[]>,
  ) {}

  load(key: Key, request: Request): Promise<Answer> {
    return new Promise((resolve, reject) => {
      // From a promise's callback, the next tick comes after all that are ready have run.
      if (!this.#waiting) process.nextTick(this.#sendAll, (this.#waiting = new Map()));
      const waiters = this.#waiting.get(key);
      const waiter = { request, inContext: captureContext(), resolve, reject };
      if (waiters) waiters.push(waiter);
      else this.#waiting.set(key, [waiter]);
    });
  }

  readonly #sendAll = (waiting: Map<Key, Waiter<Request, Answer>[]>): void => {
    this.#waiting = undefined;
    for (const [key, waiters] of waiting) {
      for (let start = 0; start < waiters.length; start += MAX_LOADS_PER_READ)
        void this.#send(key, waiters.slice(start, start + MAX_LOADS_PER_READ));
    }
  };

  async #send(key: Key, group: readonly Waiter<Request, Answer>[]): Promise<void> {
    try {
      const requests = group.map(({ request }) => request);
      const inContext = (group.length === 1 && group[0]?.inContext) || inNoContext;
      const answers = await inContext(() => this.read(key, requests));
      for (const [at, { resolve }] of group.entries()) resolve(answers[at] as Awaitable<Answer>);
    } catch (error) {
      // Anything else may be one load's fault, such as an id that the database cannot encode.
      const common = group.length === 1 || isOutage(error) || error instanceof ClosedError;
      for (const waiter of group) {
        if (common) waiter.reject(error);
        else void this.#send(key, [waiter]);
      }
    }
  }
}
