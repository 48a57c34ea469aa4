import { deferred, type Deferred } from '../../support/async.js';
import type { Task } from '../state/task.js';
import type { Unit } from '../state/unit.js';

/** Counts what is running, for `idle` and `close` to wait on. */
export class Activity {
  closing = false;
  /** How many units the application has started, as opposed to its subscriptions. */
  demand = 0;
  readonly units = new Set<Unit>();
  readonly #background = new Counter();
  readonly #foreground = new Counter();

  /** Starts a background task. */
  start(): Task {
    this.#background.add();
    return { running: true, background: true };
  }

  finish(task: Task): void {
    task.running = false;
    this.#background.remove();
  }

  enter(unit: Unit): void {
    this.units.add(unit);
    this.#foreground.add();
  }

  leave(unit: Unit): void {
    this.units.delete(unit);
    this.#foreground.remove();
  }

  /** Keeps `close` waiting for a statement that belongs to no unit. */
  cover<T>(statement: Promise<T>): Promise<T> {
    this.#foreground.add();
    return statement.finally(() => this.#foreground.remove());
  }

  async backgroundDone(): Promise<void> {
    while (this.#background.count > 0) await this.#background.zero();
  }

  async foregroundDone(): Promise<void> {
    while (this.#foreground.count > 0) await this.#foreground.zero();
  }

  async allDone(): Promise<void> {
    while (this.#foreground.count + this.#background.count > 0) {
      await this.foregroundDone();
      await this.backgroundDone();
    }
  }
}

class Counter {
  count = 0;
  #zero: Deferred<void> | undefined;

  add(): void {
    this.count++;
  }

  remove(): void {
    if (--this.count > 0) return;
    this.#zero?.resolve();
    this.#zero = undefined;
  }

  zero(): Promise<void> {
    return (this.#zero ??= deferred()).promise;
  }
}
