import { quote } from '../../domain/errors.js';
import { type Awaitable, isPromise } from '../stores/async.js';
import { TransactionTimeoutError } from './errors.js';
import type { Role, RunOptions } from './run-options.js';

/** Boxed, because anything can be thrown, `undefined` too. */
export interface Failure {
  readonly error: unknown;
}

/** One call of `run`, over all its attempts: its options, and whether it was cut short. */
export class Unit {
  interruption: Failure | undefined;
  /** Whether it, or a unit inside it, has written or recorded anything. */
  changed = false;
  #onInterrupt: ((error: unknown) => void) | undefined;
  readonly #deadline: number | undefined;
  readonly #timer: NodeJS.Timeout | undefined;
  readonly #onAbort: (() => void) | undefined;

  /** @param parent The enclosing unit, if it shares this one's transaction. */
  constructor(
    readonly role: Role,
    readonly options: RunOptions,
    readonly parent: Unit | undefined,
  ) {
    const { timeout, signal } = options;
    if (timeout !== undefined) {
      this.#deadline = performance.now() + timeout;
      this.#timer = setTimeout(() => {
        this.#timeOut();
      }, timeout);
    }
    if (signal) {
      this.#onAbort = () => {
        this.interrupt(signal.reason);
      };
      if (signal.aborted) this.#onAbort();
      else signal.addEventListener('abort', this.#onAbort);
    }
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

  interrupt(error: unknown): void {
    if (this.interruption) return;
    this.interruption = { error };
    this.#onInterrupt?.(error);
  }

  /** Settles as `work` does, or rejects as soon as the unit is interrupted. One at a time. */
  race<T>(work: Awaitable<T>): Awaitable<T> {
    if (!isPromise(work)) return work;
    return new Promise<T>((resolve, reject) => {
      work.then(resolve, reject);
      this.whenInterrupted(reject);
    });
  }

  /** Replaces the previous listener. */
  whenInterrupted(listener: (error: unknown) => void): void {
    this.#onInterrupt = listener;
    if (this.interruption) listener(this.interruption.error);
  }

  markChanged(): void {
    this.changed = true;
    this.parent?.markChanged();
  }

  dispose(): void {
    this.#onInterrupt = undefined;
    if (this.#timer) clearTimeout(this.#timer);
    if (this.#onAbort) this.options.signal?.removeEventListener('abort', this.#onAbort);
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
