// Races only what is a promise: every step of every unit passes through here.
import { quote } from '../../../domain/errors.js';
import { type Awaitable, GRACE_MS, isPromise } from '../../support/async.js';
import { whenAborted } from '../../support/abort.js';
import { type Place, Roster } from '../../support/roster.js';
import { TransactionTimeoutError } from '../errors.js';
import type { Role, UnitOptions } from './run-options.js';

export type Body<T> = () => T | PromiseLike<T>;

/** Boxed, because anything can be thrown, `undefined` too. */
export interface Failure {
  readonly error: unknown;
}

type Listener = (error: unknown) => void;

/** One call of `run`, over all its attempts: its options, and whether it was cut short. */
export class Unit {
  interruption: Failure | undefined;
  /** Whether it, or a unit inside it, has written or recorded anything. */
  changed = false;
  #listeners: Roster<Listener> | undefined;
  #deadline: number | undefined;
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #forgetSignal: (() => void) | undefined;
  readonly #placeAtParent: Place<Listener> | undefined;

  /** @param parent The enclosing unit, if it shares this one's transaction. */
  constructor(
    readonly role: Role,
    readonly options: UnitOptions,
    readonly parent: Unit | undefined,
  ) {
    const { timeout, signal } = options;
    if (timeout !== undefined) {
      this.#deadline = performance.now() + timeout;
      this.#timer = setTimeout(() => this.#timeOut(), timeout);
    }
    if (signal) this.#forgetSignal = whenAborted(signal, this.interrupt);
    this.#placeAtParent = parent?.whenInterrupted(this.interrupt);
  }

  get label(): string {
    return this.options.name === undefined ? 'the unit' : `unit ${quote(this.options.name)}`;
  }

  /** What cut this unit or an enclosing one short. Reads the clock: a busy loop starves timers. */
  check(): Failure | undefined {
    if (this.#deadline !== undefined && performance.now() > this.#deadline) this.#timeOut();
    return this.interruption ?? this.parent?.check();
  }

  throwIfInterrupted(): void {
    const failure = this.check();
    if (failure) throw failure.error;
  }

  readonly interrupt: Listener = (error) => {
    if (this.interruption) return;
    this.interruption = { error };
    // A unit stuck in an after-commit handler must not keep a closed process alive.
    clearTimeout(this.#timer);
    for (const listener of this.#listeners?.items ?? []) listener(error);
  };

  whenInterrupted(listener: Listener): Place<Listener> | undefined {
    if (!this.interruption) return (this.#listeners ??= new Roster()).add(listener);
    listener(this.interruption.error);
    return undefined;
  }

  /** Settles as `work` does, or rejects as soon as the unit is interrupted. */
  race<T>(work: Awaitable<T>): Awaitable<T> {
    if (!isPromise(work)) return work;
    return new Promise<T>((resolve, reject) => {
      work.then(resolve, reject);
      this.whenInterrupted(reject);
    });
  }

  /** Races the application's code, which may run out of time and throw without ever waiting. */
  perform<T>(call: () => Awaitable<T>): Awaitable<T> {
    try {
      return this.race(call());
    } catch (error) {
      throw this.interruption ? this.interruption.error : error;
    }
  }

  /** Waits for `work` to settle, but only briefly after an interruption. Says whether it did. */
  outlast(work: Awaitable<unknown>): Awaitable<boolean> {
    if (!isPromise(work)) return true;
    return new Promise((resolve) => {
      let grace: NodeJS.Timeout | undefined;
      const place = this.whenInterrupted(() => (grace = setTimeout(resolve, GRACE_MS, false)));
      const settled = (): void => {
        this.#forget(place);
        clearTimeout(grace);
        resolve(true);
      };
      work.then(settled, settled);
    });
  }

  markChanged(): void {
    this.changed = true;
    this.parent?.markChanged();
  }

  /** A unit that ended in time cannot time out later, under work that it left running. */
  dispose(): void {
    this.#listeners = this.#deadline = undefined;
    if (this.#timer) clearTimeout(this.#timer);
    this.#forgetSignal?.();
    if (this.parent) this.parent.#forget(this.#placeAtParent);
  }

  #forget(place: Place<Listener> | undefined): void {
    if (place) this.#listeners?.remove(place);
  }

  #timeOut(): void {
    if (this.interruption) return;
    this.interrupt(
      new TransactionTimeoutError(
        `The timeout of ${this.options.timeout ?? 0} ms ran out for ${this.label}. ` +
          'What it had not committed is rolled back.',
      ),
    );
  }
}
