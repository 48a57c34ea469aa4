import { unlessItThrows } from '../../support/errors.js';

/** A handler that loads more than this has its earlier ones checked at once, and let go. */
const MAX_WATCHED = 1000;

/** Gives the error to report if its aggregate has changed. */
type Check = () => Error | undefined;

/**
 * The aggregates that one handler or callback loads outside a unit. A change without an event passes
 * no guard, so all that can be done is to look for one when the handler ends, and tell of it.
 */
export class Watch {
  #checks: Check[] | undefined;
  #errors: Error[] | undefined;

  /** @param start Notes the aggregate as it is now. A mapping that throws must not fail a reader. */
  add(start: () => Check): void {
    const check = unlessItThrows(start);
    if (check && (this.#checks ??= []).push(check) > 2 * MAX_WATCHED) this.#check(MAX_WATCHED);
  }

  /** Hands over an error for each aggregate that was changed. */
  end(report: (error: Error) => void): void {
    if (!this.#checks) return;
    this.#check(Infinity);
    for (const error of this.#errors?.splice(0) ?? []) report(error);
  }

  #check(count: number): void {
    for (const check of this.#checks?.splice(0, count) ?? []) {
      const error = unlessItThrows(check);
      if (error && (this.#errors ??= []).length < MAX_WATCHED) this.#errors.push(error);
    }
  }
}
