import type { JobRow } from '../stores/records.js';
import { GRACE_MS, isPromise } from '../support/async.js';
import { hasKey } from './job-row.js';

/**
 * Keeps a key claimed while its handler winds down after a timeout. Not for ever: a timeout is also
 * the cure for a handler that never returns.
 */
export class Overruns {
  /** The calls that have not returned, by their job's id. */
  readonly #calls = new Map<string, Promise<void>>();

  constructor(private readonly timeout: number | undefined) {}

  /** Takes what a handler has returned, and gives it back. */
  watch(row: JobRow, result: unknown): unknown {
    if (this.timeout === undefined || !hasKey(row) || !isPromise(result)) return result;
    // A Drizzle query would run again for each `then`.
    const call = Promise.resolve(result);
    const forget = (): void => {
      if (this.#calls.get(row.id) === returned) this.#calls.delete(row.id);
    };
    const returned: Promise<void> = call.then(forget, forget);
    this.#calls.set(row.id, returned);
    return call;
  }

  /** For a run that is over: gives something to wait for, if its handler is still going. */
  endOf({ id }: JobRow): Promise<void> | undefined {
    const returned = this.#calls.get(id);
    if (!returned) return undefined;
    this.#calls.delete(id);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(this.timeout ?? 0, GRACE_MS)).unref();
      void returned.then(resolve).then(() => clearTimeout(timer));
    });
  }
}
