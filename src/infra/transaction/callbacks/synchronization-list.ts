import { byOrder, type Callback, type Synchronization } from './synchronization.js';

interface Entry<Scope> {
  readonly callbacks: Synchronization;
  readonly order: number | undefined;
  readonly scope: Scope;
  /** Tells of each callback whether it has anything to do just now. */
  readonly needs: ((callback: Callback) => boolean) | undefined;
  /** Whether `beforeCommit` has had its turn. */
  prepared: boolean;
}

/** The callbacks of one transaction, in the order in which they run. */
export class SynchronizationList<Scope extends { isWithin(scope: Scope): boolean }> {
  #entries: Entry<Scope>[] = [];
  #sorted = true;

  get size(): number {
    return this.#entries.length;
  }

  add(callbacks: Synchronization, scope: Scope, needs?: Entry<Scope>['needs']): void {
    this.#entries.push({ callbacks, order: callbacks.order, scope, needs, prepared: false });
    this.#sorted = this.#entries.length === 1;
  }

  /** False if that phase can be skipped. */
  isDue(callback: Callback): boolean {
    return this.#entries.some(
      ({ callbacks, needs }) => callbacks[callback] && needs?.(callback) !== false,
    );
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

  #inOrder(): readonly Entry<Scope>[] {
    if (!this.#sorted) this.#entries.sort(byOrder);
    this.#sorted = true;
    return this.#entries;
  }
}
