import { type AggregateCore, coreOf, type Guard } from '../../../domain/aggregate-core.js';
import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import { describeAggregate } from '../../../domain/errors.js';
import type { PendingEvent } from '../../../domain/pending-event.js';
import { envelope } from '../../events/envelope.js';
import { assertNotInProjection, type ScopedContext } from '../../transaction/current/context.js';
import { waitingScopes } from '../../transaction/state/suspension.js';
import { TransactionStateError } from '../../transaction/errors.js';
import { aggregateKey } from '../../transaction/run/retry.js';
import type { Scope } from '../../transaction/state/scope.js';
import type { TrackedEvent } from './event-list.js';
import type { Tracker } from './tracker.js';

/** One aggregate in one transaction: its guard, and what of it is not written yet. */
export abstract class Entry implements Guard {
  readonly key: string;
  readonly core: AggregateCore;
  readonly loadedVersion: number;
  /** The version in the database, as this transaction sees it. */
  storedVersion: number;
  unwritten: TrackedEvent<Entry>[] = [];
  /** Whether `remove` was called. */
  removed = false;
  /** What its first new event must follow: see `NewEvent`. A mapped root's version does that job. */
  follows: string | undefined;
  #last: TrackedEvent<Entry> | undefined;

  constructor(
    protected readonly tracker: Tracker,
    readonly type: string,
    readonly aggregate: AggregateRoot,
  ) {
    this.core = coreOf(aggregate);
    this.key = aggregateKey(type, aggregate.id);
    this.loadedVersion = this.storedVersion = this.core.version - this.core.pending.length;
  }

  get label(): string {
    return describeAggregate(this.type, this.aggregate.id);
  }

  admit(): void {
    const context = this.#recorder();
    this.tracker.assertChangeable(context, 'record an event on', this.type, this.aggregate.id);
    assertNotInProjection(context, 'record an event');
    if (this.removed)
      throw new TransactionStateError(`${this.label} was removed, so it records no more events.`);
    for (let scope = this.#last?.scope; scope; scope = scope.parent) {
      // Not `open`: a savepoint is closed some time before its events are taken back.
      if (scope.parent?.child !== scope || context.scope.isWithin(scope)) continue;
      throw new TransactionStateError(
        `${this.label} has events from a nested unit that is still running and may take them ` +
          'back. Await that unit before you change the aggregate.',
      );
    }
  }

  recorded(pending: PendingEvent, previousState: unknown): void {
    const context = this.#recorder();
    const previous = this.#last;
    const event = this.adopt(pending, context);
    if (!context.scope.parent) return;
    context.scope.onRollback(() => {
      this.#last = previous;
      this.unwritten = this.unwritten.filter((other) => other !== event);
      this.takeBack(previousState);
    });
  }

  /** Takes an event into the transaction. */
  adopt(pending: PendingEvent, { scope, origin }: ScopedContext): TrackedEvent<Entry> {
    const version = this.storedVersion + this.unwritten.length + 1;
    const follows = version === this.loadedVersion + 1 ? this.follows : undefined;
    const row = envelope(pending, this.type, this.aggregate.id, version, origin.json, follows);
    const event = {
      row,
      origin,
      pending,
      entry: this,
      scope,
      written: false,
      announced: false,
      dropped: false,
    };
    this.unwritten.push(event);
    this.#last = event;
    this.tracker.events.add(event);
    return event;
  }

  /** Notes that the first `count` unwritten events are written, and the root is at `version`. */
  markWritten(scope: Scope, count: number, version: number): void {
    const { storedVersion } = this;
    const events = this.unwritten.splice(0, count);
    for (const event of events) event.written = true;
    this.storedVersion = version;
    this.core.version = version + this.unwritten.length;
    if (!scope.parent) return;
    scope.onRollback(() => {
      for (const event of events) event.written = false;
      this.unwritten = [...events.filter((event) => !event.dropped), ...this.unwritten];
      this.storedVersion = storedVersion;
      this.core.version = storedVersion + this.unwritten.length;
    });
  }

  /** Ends the guarding: from now on, recording throws with `reason`. */
  dismiss(reason: string): void {
    this.core.guard = new Refusal(this.type, this.aggregate.id, reason);
  }

  /** Undoes the last recorded event in memory. */
  protected abstract takeBack(previousState: unknown): void;

  /** Where the caller stands in this aggregate's transaction. */
  #recorder(): ScopedContext {
    const { tx, services } = this.tracker;
    const context = services.manager.peek();
    if (context?.scope?.tx === tx) return context as ScopedContext;
    if (context?.scope) {
      throw new TransactionStateError(
        `${this.label} belongs to another transaction, so this one could not save its events. ` +
          'Load it again in this unit.',
      );
    }
    const scope = waitingScopes(context?.suspended).find((each) => each.tx === tx) ?? tx.root;
    return {
      ...scope.context,
      readOnly: scope.context.readOnly || context?.readOnly === true,
    } as ScopedContext;
  }
}

/** The guard of an aggregate that no unit will save. */
export class Refusal implements Guard {
  constructor(
    private readonly type: string,
    private readonly id: string,
    private readonly reason: string,
  ) {}

  admit(): never {
    throw new TransactionStateError(
      `${describeAggregate(this.type, this.id)} ${this.reason}, so a change to it would not be ` +
        'saved. Load it again inside the uow.run() that changes it.',
    );
  }
}
