import type { Scope } from './scope.js';
import { byOrder, type Callback, type Synchronization } from './synchronization.js';

interface Entry {
  readonly callbacks: Synchronization;
  readonly order: number | undefined;
  readonly scope: Scope;
  /** Whether `beforeCommit` has had its turn. */
  prepared: boolean;
}

/** The callbacks of one transaction, in the order in which they run. */
export class SynchronizationList {
  #entries: Entry[] = [];
  #sorted = true;

  get size(): number {
    return this.#entries.length;
  }

  add(callbacks: Synchronization, scope: Scope): void {
    this.#entries.push({ callbacks, order: callbacks.order, scope, prepared: false });
    this.#sorted = this.#entries.length === 1;
  }

  all(): Synchronization[] {
    return this.#inOrder().map((entry) => entry.callbacks);
  }

  /** A copy, so that a callback may register more. */
  having(callback: Callback): Synchronization[] {
    const found: Synchronization[] = [];
    for (const { callbacks } of this.#inOrder()) if (callbacks[callback]) found.push(callbacks);
    return found;
  }

  /** Those that have not had `beforeCommit`; they count as having had it from now on. */
  takeUnprepared(): Synchronization[] {
    const round: Synchronization[] = [];
    for (const entry of this.#inOrder()) {
      if (!entry.prepared && entry.callbacks.beforeCommit) round.push(entry.callbacks);
      entry.prepared = true;
    }
    return round;
  }

  /** Removes and returns those that were registered in a savepoint, or below it. */
  takeWithin(scope: Scope): Synchronization[] {
    const taken = this.#inOrder().filter((entry) => entry.scope.isWithin(scope));
    this.#entries = this.#entries.filter((entry) => !entry.scope.isWithin(scope));
    return taken.map((entry) => entry.callbacks);
  }

  /** Empties the list for `afterCompletion`, so that a savepoint that ends late repeats none. */
  takeLast(): Synchronization[] {
    const last = this.having('afterCompletion');
    this.#entries.length = 0;
    return last;
  }

  #inOrder(): readonly Entry[] {
    if (!this.#sorted) this.#entries.sort(byOrder);
    this.#sorted = true;
    return this.#entries;
  }
}
