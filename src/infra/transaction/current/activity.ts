import { deferred, type Deferred } from '../../support/async.js';
import { type Place, Roster } from '../../support/roster.js';
import type { Task } from '../state/task.js';
import type { Unit } from '../state/unit.js';

/** Counts what is running, for `idle` and `close` to wait on. */
export class Activity {
  closing = false;
  /** How many units the application has started, as opposed to its subscriptions. */
  demand = 0;
  readonly units = new Roster<Unit>();
  #tasks = 0;
  #statements = 0;
  #change: Deferred<void> | undefined;

  /** Starts a background task. */
  start(): Task {
    this.#tasks++;
    return { running: true, background: true };
  }

  finish(task: Task): void {
    task.running = false;
    if (--this.#tasks === 0) this.#changed();
  }

  leave(unit: Place<Unit>): void {
    this.units.remove(unit);
    if (this.units.isEmpty) this.#changed();
  }

  /** Keeps `close` waiting for a statement that belongs to no unit. */
  cover<T>(statement: Promise<T>): Promise<T> {
    this.#statements++;
    return statement.finally(() => {
      if (--this.#statements === 0) this.#changed();
    });
  }

  /** Resolves when no work of this kind is left. */
  async done(kind: 'background' | 'foreground' | 'all'): Promise<void> {
    const background = (): boolean => kind !== 'foreground' && this.#tasks > 0;
    const foreground = (): boolean =>
      kind !== 'background' && (!this.units.isEmpty || this.#statements > 0);
    while (background() || foreground()) await (this.#change ??= deferred()).promise;
  }

  #changed(): void {
    this.#change?.resolve();
    this.#change = undefined;
  }
}
