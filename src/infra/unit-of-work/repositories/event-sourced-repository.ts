// Chained by hand: a load on SQLite answers at once, and would feel a promise at each step.
import { type AggregateCore, blankCoreOf } from '../../../domain/aggregate-core.js';
import type { AggregateClass } from '../../../domain/aggregate-root.js';
import { describeAggregate, InvalidArgumentError } from '../../../domain/errors.js';
import type { DomainEvent } from '../../../domain/event.js';
import type {
  EventSourcedAggregate,
  EventSourcedClass,
} from '../../../domain/event-sourced-aggregate.js';
import type { LoadOptions, Repository } from '../../../domain/repository.js';
import { UnreadableEventError } from '../../events/errors.js';
import { andThen, type Awaitable, isPromise } from '../../support/async.js';
import { ReadOnlyError } from '../../support/errors.js';
import { checkInteger } from '../../support/options.js';
import type { Session, StreamRow } from '../../stores/port.js';
import { STREAM_PAGE } from '../../stores/stream-pages.js';
import { streamVersion } from '../../stores/stream-version.js';
import type { Context } from '../../transaction/current/context.js';
import { BaseRepository, type Loaded, type Redacting } from './base-repository.js';
import { Entry } from '../tracking/entry.js';
import type { Services } from '../services.js';
import { type Basis, NO_SNAPSHOT, type SnapshotOptions, Snapshots } from './snapshots.js';
import { storedEvents } from './stored-events.js';
import type { Tracker } from '../tracking/tracker.js';

export interface AsOfOptions {
  /** A version, or a time. The aggregate comes as it was then, untracked and read-only. */
  readonly asOf: number | Date;
}

export interface EventSourcedRepository<A extends EventSourcedAggregate>
  extends Repository<A>, Redacting<A> {
  get(id: string, options?: LoadOptions | AsOfOptions): Promise<A>;
  find(id: string, options?: LoadOptions | AsOfOptions): Promise<A | undefined>;
}

class StreamEntry extends Entry {
  protected takeBack(previousState: unknown): void {
    this.core.state = previousState;
    this.core.pending.pop();
    this.core.version--;
  }
}

/** An aggregate that is being rebuilt. */
interface Rebuilt<A> {
  readonly aggregate: A;
  readonly core: AggregateCore;
  /** The id of the last event that it covers. */
  lastEvent: string;
}

export class StreamRepository<A extends EventSourcedAggregate> extends BaseRepository<A> {
  protected override readonly loadOptions = ['expectedVersion', 'lock', 'asOf'];
  readonly #snapshots: Snapshots | undefined;

  constructor(
    services: Services,
    private readonly Aggregate: EventSourcedClass<A>,
    snapshots: SnapshotOptions | undefined,
  ) {
    super(services, Aggregate as AggregateClass as AggregateClass<A>);
    this.#snapshots = snapshots && new Snapshots(services.manager, this.type, snapshots);
  }

  protected override resolve(
    id: string,
    options: (LoadOptions & Partial<AsOfOptions>) | undefined,
  ): Awaitable<A | undefined> {
    if (options?.asOf === undefined) return super.resolve(id, options);
    if (options.lock || options.expectedVersion !== undefined) {
      throw new InvalidArgumentError(
        '`asOf` reads the past, so it goes with neither `lock` nor `expectedVersion`.',
      );
    }
    return this.#loadAsOf(id, options.asOf);
  }

  protected load(context: Context | undefined, id: string): Awaitable<Loaded<A> | undefined> {
    if (this.#snapshots) return this.#loadFromSnapshot(context, id, this.#snapshots);
    return this.#loadAll(context, id, NO_SNAPSHOT);
  }

  protected trackNew(tracker: Tracker, aggregate: A, basis = NO_SNAPSHOT, lastEvent = ''): Entry {
    const entry = new StreamEntry(tracker, this.type, aggregate);
    // A serializable unit has loaded in the transaction that it appends in. There, the check would
    // also lock the neighbours of a new id, and fail the units that add them.
    if (tracker.tx.owner.options.isolation !== 'serializable') entry.follows = lastEvent;
    tracker.track(entry);
    const snapshots = this.#snapshots;
    if (!snapshots) return entry;
    tracker.onCommitted.push(() => {
      const { context } = tracker.tx.root;
      if (!snapshots.isDue(context, entry.storedVersion, basis)) return;
      // From the log, not from this instance, whose state the application could have touched.
      this.#snapshotAnew(context, aggregate.id, basis);
    });
    return entry;
  }

  protected lock(session: Session, id: string): Awaitable<void> {
    return session.lockStream(this.type, id);
  }

  protected storedVersion(session: Session, id: string): Promise<number> {
    return streamVersion(session, this.type, id);
  }

  protected override blank(id: string): AggregateCore {
    return blankCoreOf(new this.Aggregate(id));
  }

  #start(id: string): Rebuilt<A> {
    const aggregate = new this.Aggregate(id);
    return { aggregate, core: blankCoreOf(aggregate), lastEvent: '' };
  }

  #loaded({ aggregate, core, lastEvent }: Rebuilt<A>, basis: Basis): Loaded<A> {
    return {
      aggregate,
      track: (tracker) => this.trackNew(tracker, aggregate, basis, lastEvent),
      untracked: (context) => {
        if (!this.#snapshots?.isDue(context, core.version, basis)) return;
        if (basis.replaceable) this.#snapshots.take(context, core, basis);
        else this.#snapshotAnew(context, core.id, basis);
      },
    };
  }

  #snapshotAnew(context: Context | undefined, id: string, basis: Basis): void {
    this.#snapshots?.inBackground(context, async (own) => {
      if (!basis.replaceable) await this.#snapshots?.claim(own, id, basis);
      (await this.load(own, id))?.untracked?.(own);
    });
  }

  async #loadFromSnapshot(
    context: Context | undefined,
    id: string,
    snapshots: Snapshots,
  ): Promise<Loaded<A> | undefined> {
    const rebuilt = this.#start(id);
    const basis = await snapshots.restore(context, rebuilt.core);
    if (basis.version <= 0) return this.#loadAll(context, id, basis);
    // From its last event on, which proves that the snapshot is not ahead of the log.
    const page = await this.#page(context, id, basis.version - 1);
    const [, , , version, lastEvent = ''] = page[0] ?? [];
    // Replaced however short the stream: the log could grow into a snapshot that is ahead.
    if (version !== basis.version)
      return this.#loadAll(context, id, { ...basis, version: -Infinity });
    rebuilt.lastEvent = lastEvent;
    this.#replay(rebuilt, page.slice(1));
    if (page.length === STREAM_PAGE) await this.#catchUp(context, rebuilt);
    return this.#loaded(rebuilt, basis);
  }

  #loadAll(
    context: Context | undefined,
    id: string,
    basis: Basis,
  ): Awaitable<Loaded<A> | undefined> {
    const rebuilt = this.#start(id);
    return andThen(this.#catchUp(context, rebuilt), () =>
      rebuilt.core.version === 0 ? undefined : this.#loaded(rebuilt, basis),
    );
  }

  #catchUp(context: Context | undefined, rebuilt: Rebuilt<A>): Awaitable<void> {
    for (;;) {
      const page = this.#page(context, rebuilt.core.id, rebuilt.core.version);
      if (isPromise(page)) {
        return page.then((rows) =>
          this.#replay(rebuilt, rows) ? this.#catchUp(context, rebuilt) : undefined,
        );
      }
      if (!this.#replay(rebuilt, page)) return;
    }
  }

  #page(context: Context | undefined, id: string, afterVersion: number): Awaitable<StreamRow[]> {
    return this.services.manager.read(context, (session) =>
      session.readStream(this.type, id, afterVersion, STREAM_PAGE),
    );
  }

  /** Returns whether the page was full, so that more may follow. */
  #replay(rebuilt: Rebuilt<A>, rows: readonly StreamRow[]): boolean {
    const { core } = rebuilt;
    for (const [type, schemaVersion, data, version, id] of rows) {
      let event: DomainEvent;
      try {
        event = this.reader.read(type, schemaVersion, data);
      } catch (cause) {
        const about = { type, aggregateType: this.type, aggregateId: core.id, version };
        throw new UnreadableEventError(about, cause);
      }
      core.replay(event, version);
      rebuilt.lastEvent = id;
    }
    return rows.length === STREAM_PAGE;
  }

  async #loadAsOf(id: string, asOf: number | Date): Promise<A | undefined> {
    const byVersion = typeof asOf === 'number';
    if (byVersion) checkInteger('asOf', asOf, 0);
    else if (!Number.isFinite((asOf as Partial<Date> | null)?.getTime?.())) {
      throw new InvalidArgumentError('`asOf` must be a version or a valid Date.');
    }
    const rebuilt = this.#start(id);
    const { aggregate, core } = rebuilt;
    for await (const row of storedEvents(this.services.manager, this.type, id)) {
      if (byVersion ? row.version > asOf : row.recordedAt > asOf.getTime()) break;
      this.#replay(rebuilt, [[row.type, row.schemaVersion, row.data, row.version, row.id]]);
    }
    core.guard = {
      admit: () => {
        throw new ReadOnlyError(
          `${describeAggregate(this.type, id)} was loaded as of the past, so it cannot change.`,
        );
      },
    };
    return core.version === 0 ? undefined : aggregate;
  }
}
