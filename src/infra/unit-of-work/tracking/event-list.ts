import type { PendingEvent } from '../../../domain/pending-event.js';
import { DISPATCH_ORDER, type Dispatcher, type Occurrence } from '../../dispatch/dispatcher.js';
import { EndlessChainError } from '../../transaction/errors.js';
import type { Callback, Synchronization } from '../../transaction/callbacks/synchronization.js';
import type { Transaction } from '../../transaction/state/transaction.js';
import type { Scope } from '../../transaction/state/scope.js';

const MAX_EVENTS_ADDED_BEFORE_COMMIT = 100_000;

export interface TrackedEvent<Entry> extends Occurrence {
  readonly pending: PendingEvent;
  readonly entry: Entry;
  readonly scope: Scope;
  written: boolean;
  /** Whether the beforeCommit handlers have had it. */
  announced: boolean;
  /** Whether a savepoint's rollback took it back. */
  dropped: boolean;
}

/** The events of one transaction, and their place in its synchronization list. */
export class EventList<Entry> {
  #events: TrackedEvent<Entry>[] = [];
  #untidy = false;
  #dispatching = false;
  #announcing = false;
  #eventLimit = Infinity;

  constructor(
    private readonly tx: Transaction,
    private readonly dispatcher: Dispatcher,
  ) {}

  add(event: TrackedEvent<Entry>): void {
    // An added aggregate brings events that are older than some already here.
    if (event.pending.sequence < (this.#events.at(-1)?.pending.sequence ?? -1)) this.#untidy = true;
    this.#events.push(event);
    if (event.scope.parent) event.scope.onRollback(() => (event.dropped = this.#untidy = true));
    if (!this.#dispatching) this.#registerDispatch();
    else if (!this.#announcing)
      this.#register({ order: DISPATCH_ORDER, beforeCommit: this.#announce });
    this.#dispatching = this.#announcing = true;
  }

  /** Waits for the asynchronous schemas, if there are any, and throws the first refusal. */
  validate(): Promise<void> | undefined {
    const { live } = this;
    return live.some(({ pending }) => !!pending.verdict) ? firstRefusal(live) : undefined;
  }

  /** Those that no savepoint took back, in the order recorded. */
  get live(): readonly TrackedEvent<Entry>[] {
    if (this.#untidy) {
      this.#events = this.#events
        .filter((event) => !event.dropped)
        .sort((a, b) => a.pending.sequence - b.pending.sequence);
      this.#untidy = false;
    }
    return this.#events;
  }

  #registerDispatch(): void {
    const { dispatcher } = this;
    this.#register({
      order: DISPATCH_ORDER,
      beforeCommit: this.#announce,
      afterCommit: () => dispatcher.dispatch('afterCommit', this.live, 'committed'),
      afterCompletion: async (status) => {
        if (status === 'rolledBack') await dispatcher.dispatch('afterRollback', this.live, status);
        await dispatcher.dispatch('afterCompletion', this.live, status);
      },
    });
  }

  /** At the top level, so that it outlives the savepoint in which the first event was recorded. */
  #register(callbacks: Synchronization): void {
    this.tx.callbacks.add(callbacks, this.tx.root, this.#needs);
  }

  readonly #needs = (callback: Callback): boolean => {
    const { handlers } = this.dispatcher;
    if (callback === 'beforeCommit') return handlers.has(callback);
    return handlers.has('afterCompletion') || handlers.has('afterRollback');
  };

  /** One round of beforeCommit handlers. An event recorded from here on registers another. */
  readonly #announce = async (): Promise<void> => {
    this.#announcing = false;
    const { dispatcher } = this;
    if (!dispatcher.handlers.has('beforeCommit')) return;
    const all = this.live;
    this.#eventLimit = Math.min(
      this.#eventLimit,
      all.length * 100 + MAX_EVENTS_ADDED_BEFORE_COMMIT,
    );
    if (all.length > this.#eventLimit) {
      throw new EndlessChainError(
        `The beforeCommit handlers of ${this.tx.owner.label} keep multiplying its events, so it ` +
          'is rolled back. Give the chain an end.',
      );
    }
    const fresh = all.filter((event) => !event.announced);
    for (const event of fresh) event.announced = true;
    await this.validate();
    await dispatcher.dispatch('beforeCommit', fresh);
  };
}

async function firstRefusal(events: readonly { pending: PendingEvent }[]): Promise<void> {
  for (const { pending } of events) {
    const error = await pending.verdict;
    if (error) throw error;
  }
}
