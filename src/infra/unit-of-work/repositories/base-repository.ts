// Chained by hand: a load on SQLite answers at once, and would feel a promise at each step.
import { type AggregateCore, coreOf } from '../../../domain/aggregate-core.js';
import type { AggregateClass, AggregateRoot, EventOf } from '../../../domain/aggregate-root.js';
import {
  AggregateNotFoundError,
  ConcurrencyError,
  describeAggregate,
  InvalidArgumentError,
  quote,
} from '../../../domain/errors.js';
import type { RecordedEvent } from '../../../domain/event.js';
import { assertId } from '../../../domain/limits.js';
import type { LoadOptions, Repository } from '../../../domain/repository.js';
import { areCopies } from '../../events/class-copies.js';
import type { EventReader } from '../../events/event-reader.js';
import { andThen, type Awaitable, isPromise } from '../../support/async.js';
import { ReadOnlyError } from '../../support/errors.js';
import { checkFunction, checkInteger, checkOptionNames } from '../../support/options.js';
import type { Session } from '../../stores/port.js';
import { assertLive, assertNotInProjection } from '../../transaction/current/context.js';
import type { Context, ScopedContext } from '../../transaction/current/context.js';
import { needsTransaction, TransactionStateError } from '../../transaction/errors.js';
import { aggregateKey, neverRetry } from '../../transaction/run/retry.js';
import { type Entry, Refusal } from '../tracking/entry.js';
import type { Services } from '../services.js';
import { storedEvents } from './stored-events.js';
import { Tracker } from '../tracking/tracker.js';

/** An aggregate as read from the store, before it belongs anywhere. */
export interface Loaded<A> {
  readonly aggregate: A;
  /** Makes its entry, when a transaction takes it. */
  track(tracker: Tracker, context: ScopedContext): Entry;
  /** Told instead when it was loaded outside a transaction. */
  untracked?(context: Context | undefined): void;
}

/** Apart from `Repository`, which an application may implement itself. */
export interface Redacting<A extends AggregateRoot> {
  /**
   * Rewrites the data of an aggregate's stored events, as part of the unit. `rewrite` gets each in
   * its present shape, and gives its new data, or `undefined` to leave it alone. Gives their number.
   */
  redact(
    id: string,
    rewrite: (event: RecordedEvent<EventOf<A>>) => RecordedEvent<EventOf<A>>['data'] | undefined,
  ): Promise<number>;
}

/** Identity, tracking, locks and version checks, whichever way the aggregate is stored. */
export abstract class BaseRepository<A extends AggregateRoot> implements Repository<A> {
  protected readonly type: string;
  protected readonly reader: EventReader;
  protected readonly loadOptions: readonly string[] = ['expectedVersion', 'lock'];

  constructor(
    protected readonly services: Services,
    private readonly Class: AggregateClass<A>,
  ) {
    this.reader = services.catalog.add(Class);
    this.type = Class.type;
  }

  add(aggregate: A): void {
    const context = this.services.manager.inTransaction('add()');
    const tracker = this.trackerOf(context);
    const core = this.own(aggregate);
    const label = (): string => describeAggregate(this.type, aggregate.id);
    const existing = tracker.entryOf(this.type, aggregate.id);
    tracker.assertChangeable(context, 'add', this.type, aggregate.id);
    if (existing?.removed) {
      throw new TransactionStateError(
        `${label()} was removed in this unit. Call uow.flush() before you add it again.`,
      );
    }
    if (existing?.aggregate === aggregate) return;
    if (core.guard || core.version !== core.pending.length) {
      throw new TransactionStateError(
        `${label()} was loaded, or belongs to another unit, so it cannot be added. Load it in this ` +
          'unit; or, if it is new, make it inside uow.run().',
      );
    }
    if (existing) throw new ConcurrencyError(this.type, aggregate.id, 0, existing.core.version);
    if (core.pending.length > 0) assertNotInProjection(context, 'record an event');

    const entry = this.trackNew(tracker, aggregate);
    context.scope.onRollback(() => {
      tracker.untrack(entry, 'was added by a nested unit that failed');
    });
    for (const pending of core.pending) entry.adopt(pending, context);
  }

  get(id: string, options?: LoadOptions): Promise<A> {
    return this.#settle(id, options, true) as Promise<A>;
  }

  find(id: string, options?: LoadOptions): Promise<A | undefined> {
    return this.#settle(id, options, false);
  }

  async history(id: string): Promise<RecordedEvent<EventOf<A>>[]> {
    assertId(id);
    const events: RecordedEvent[] = [];
    for await (const row of storedEvents(this.services.manager, this.type, id)) {
      events.push(this.services.catalog.read(row));
    }
    return events as RecordedEvent<EventOf<A>>[];
  }

  async redact(id: string, rewrite: (event: never) => unknown): Promise<number> {
    assertId(id);
    checkFunction('The second argument of redact()', rewrite);
    const context = this.services.manager.inTransaction('redact()');
    const tracker = this.trackerOf(context);
    tracker.assertChangeable(context, 'redact', this.type, id);
    const { Redaction } = await import('./redaction.js');
    const subject = {
      key: { aggregateType: this.type, aggregateId: id },
      reader: this.reader,
      entry: tracker.entryOf(this.type, id),
      blank: this.blank?.(id),
    };
    return new Redaction(this.services, subject, rewrite as () => unknown).run(context.scope);
  }

  /** An instance with no events, if the class is rebuilt from them. */
  protected blank?(id: string): AggregateCore;
  protected abstract load(
    context: Context | undefined,
    id: string,
  ): Awaitable<Loaded<A> | undefined>;
  protected abstract trackNew(tracker: Tracker, aggregate: A): Entry;
  /** Makes other writers wait. */
  protected abstract lock(session: Session, id: string): Awaitable<unknown>;
  protected abstract storedVersion(session: Session, id: string): Awaitable<number>;

  protected resolve(id: string, options: LoadOptions | undefined): Awaitable<A | undefined> {
    const context = this.services.manager.current('A load');
    const expected = options?.expectedVersion;
    if (!context?.scope) {
      if (options?.lock) throw needsTransaction('`lock: true`');
      return andThen(this.#fetch(context, id), (found) => this.#checked(found, expected));
    }
    const scoped = context as ScopedContext;
    const { scope } = scoped;
    const tracker = this.trackerOf(scoped);
    const locks =
      options?.lock === true ||
      (scope.tx.contended?.has(aggregateKey(this.type, id)) === true && !context.readOnly);
    const turn = locks ? this.takeLock(scoped, id) : scope.child && scope.inTurn(() => undefined);
    const found = andThen(turn, () => {
      assertLive(scoped, 'A load');
      const entry = tracker.entryOf(this.type, id);
      return entry ? this.handOut(entry, scoped) : this.#fetch(context, id);
    });
    if (expected === undefined) return found;
    return andThen(found, (aggregate) =>
      this.#checked(aggregate, expected, tracker.entryOf(this.type, id)),
    );
  }

  /** Gives the unit's one instance of a loaded aggregate. Of parallel loads, the first wins. */
  protected take(context: Context | undefined, loaded: Loaded<A>): A | undefined {
    const { aggregate } = loaded;
    if (!context?.scope) {
      coreOf(aggregate).guard = new Refusal(this.type, aggregate.id, 'was loaded outside a unit');
      loaded.untracked?.(context);
      return aggregate;
    }
    assertLive(context, 'A load');
    const scoped = context as ScopedContext;
    const tracker = this.trackerOf(scoped);
    const entry = tracker.entryOf(this.type, aggregate.id) ?? loaded.track(tracker, scoped);
    return this.handOut(entry, scoped);
  }

  protected handOut(entry: Entry, _context: ScopedContext): A | undefined {
    return entry.removed ? undefined : (entry.aggregate as A);
  }

  protected async takeLock(context: ScopedContext, id: string): Promise<void> {
    const { scope } = context;
    const key = aggregateKey(this.type, id);
    if (context.readOnly) throw new ReadOnlyError('A read-only unit cannot lock an aggregate.');
    await scope.use(async (session) => {
      if (!scope.tx.lock(scope, key)) return;
      // An instance loaded before the lock may be out of date, and the lock promises that it is not.
      const entry = this.trackerOf(context).entryOf(this.type, id);
      try {
        await this.lock(session, id);
      } catch (error) {
        scope.tx.unlock(key);
        throw error;
      }
      const actual = entry && (await this.storedVersion(session, id));
      if (entry && actual !== entry.storedVersion)
        throw new ConcurrencyError(this.type, id, entry.storedVersion, actual ?? 0);
    });
  }

  protected trackerOf(context: ScopedContext): Tracker {
    return Tracker.of(context.scope.tx, this.services);
  }

  protected own(aggregate: A): ReturnType<typeof coreOf> {
    const core = coreOf(aggregate);
    if (
      core.statics.type === this.type &&
      (Object.prototype.isPrototypeOf.call(this.Class.prototype, aggregate) ||
        areCopies(this.Class, core.statics))
    )
      return core;
    throw new InvalidArgumentError(
      `The repository of ${quote(this.type)} was given ${describeAggregate(core.statics.type ?? 'an aggregate', aggregate.id)}.`,
    );
  }

  async #settle(
    id: string,
    options: LoadOptions | undefined,
    required: boolean,
  ): Promise<A | undefined> {
    assertId(id);
    if (options) {
      checkOptionNames('A load', options, this.loadOptions);
      checkInteger('expectedVersion', options.expectedVersion, 0);
    }
    const found = this.resolve(id, options);
    const aggregate = isPromise(found) ? await found : found;
    if (!aggregate && required) throw new AggregateNotFoundError(this.type, id);
    return aggregate;
  }

  #fetch(context: Context | undefined, id: string): Awaitable<A | undefined> {
    return andThen(this.load(context, id), (loaded) => loaded && this.take(context, loaded));
  }

  /** The unit's own events do not make an expected version stale. */
  #checked(aggregate: A | undefined, expected: number | undefined, entry?: Entry): A | undefined {
    if (!aggregate || expected === undefined) return aggregate;
    if (expected === aggregate.version || expected === entry?.loadedVersion) return aggregate;
    throw neverRetry(new ConcurrencyError(this.type, aggregate.id, expected, aggregate.version));
  }
}
