import { DISPATCH_ORDER, type Dispatcher } from '../dispatch/dispatcher.js';
import { andThen, type Awaitable, inTurn } from '../support/async.js';
import { EndlessChainError } from '../transaction/errors.js';
import type { Synchronization } from '../transaction/synchronization.js';
import type { Transaction } from '../transaction/transaction.js';
import type { TrackedEvent } from './entry.js';

const MAX_EVENTS_ADDED_BEFORE_COMMIT = 100_000;

/** The events of one transaction, and their place in its synchronization list. */
export class EventList {
  #events: TrackedEvent[] = [];
  #untidy = false;
  #dispatching = false;
  #announcing = false;
  #eventLimit = Infinity;

  constructor(
    private readonly tx: Transaction,
    private readonly dispatcher: Dispatcher,
  ) {}

  add(event: TrackedEvent): void {
    // An added aggregate brings events that are older than some already here.
    if (event.pending.sequence < (this.#events.at(-1)?.pending.sequence ?? -1)) this.#untidy = true;
    this.#events.push(event);
    if (event.scope.parent) event.scope.onRollback(() => (event.dropped = this.#untidy = true));
    if (!this.#dispatching) this.#registerDispatch();
    else if (!this.#announcing) this.#register({ beforeCommit: this.#announce });
    this.#dispatching = this.#announcing = true;
  }

  /** Waits for the asynchronous schemas, and throws the first refusal. */
  validate(): Awaitable<void> {
    return inTurn(this.live, ({ pending }) =>
      pending.verdict?.then((error) => {
        if (error) throw error;
      }),
    );
  }

  /** Those that no savepoint took back, in the order recorded. */
  get live(): readonly TrackedEvent[] {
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
      beforeCommit: this.#announce,
      afterCommit: () => dispatcher.dispatch('afterCommit', this.live, 'committed'),
      afterCompletion: (status) =>
        andThen(
          status === 'rolledBack'
            ? dispatcher.dispatch('afterRollback', this.live, status)
            : undefined,
          () => dispatcher.dispatch('afterCompletion', this.live, status),
        ),
    });
  }

  /** At the top level, so that it outlives the savepoint in which the first event was recorded. */
  #register(callbacks: Synchronization): void {
    this.tx.callbacks.add(Object.assign(callbacks, { order: DISPATCH_ORDER }), this.tx.root);
  }

  /** One round of beforeCommit handlers. An event recorded from here on registers another. */
  readonly #announce = (): Awaitable<void> => {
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
    return andThen(this.validate(), () => dispatcher.dispatch('beforeCommit', fresh));
  };
}
