import { describeAggregate, quote } from '../../domain/errors.js';
import type { RecordedEvent } from '../../domain/event.js';
import { Attempts } from '../delivery/attempts.js';
import { CrashGuard } from '../delivery/crash-guard.js';
import { HandlerCalls } from '../delivery/handler-calls.js';
import type { Heartbeat } from '../delivery/heartbeat.js';
import type { UnitHost } from '../delivery/in-unit.js';
import { writeLabel } from '../delivery/labels.js';
import { Lease } from '../delivery/lease.js';
import { Pacer } from '../delivery/pacer.js';
import type { Quarantine } from '../delivery/quarantine.js';
import { Troubles } from '../delivery/troubles.js';
import { until } from '../delivery/waiting.js';
import { Wakeup } from '../delivery/wakeup.js';
import type { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import type { Feed } from '../log/feed.js';
import { Filter } from '../log/filter.js';
import type { Log } from '../log/log.js';
import { prunedError } from '../log/pruned.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { ClosedError } from '../support/errors.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import type { Partition } from './partition.js';
import { Progress } from './progress.js';
import { Redactions } from './redactions.js';
import type { Settings } from './settings.js';

/** What all the subscriptions of a unit of work share. */
export interface Shared {
  readonly manager: TransactionManager;
  readonly catalog: Catalog;
  readonly instruments: Instruments | undefined;
  readonly log: Log;
  readonly feed: Feed;
  readonly heartbeat: Heartbeat;
  readonly quarantine: Quarantine;
  /** The aggregate types that were reported for having no class here. */
  readonly missingClasses: Set<string>;
}

/** What the parts of one running subscription share. */
export class Runtime {
  readonly stopping = new AbortController();
  /** Wakes the loop that keeps ownership and progress. */
  readonly chores = new Wakeup();
  /** Wakes when work has been finished or stored. */
  readonly moved = new Wakeup();
  /** Those that this process owns, or is letting go of. */
  readonly partitions = new Map<number, Partition>();
  /** By partition, the id under which this process last worked on it. */
  readonly lastOwned = new Map<number, string>();
  /** The events that this process has parked, and so would fail on again. */
  readonly parkedHere = new Set<string>();
  readonly manager: TransactionManager;
  readonly log: Log;
  readonly control: Session;
  readonly lease: Lease;
  readonly progress: Progress;
  readonly redactions: Redactions;
  readonly pacer: Pacer;
  readonly troubles: Troubles;
  readonly attempts: Attempts;
  readonly calls: HandlerCalls<EventRow>;
  readonly crashGuard: CrashGuard;
  readonly unitHost: UnitHost;
  readonly inLogOrder: boolean;
  /** The version that has built a projection's tables, as last read. */
  storedVersion: number | undefined;
  /** The filter that it has joined with. */
  filter: Filter;
  #wanted: { readonly classes: number; readonly filter: Filter } | undefined;

  constructor(
    readonly shared: Shared,
    readonly settings: Settings,
  ) {
    const { manager, catalog, instruments } = shared;
    const { name, projection } = settings;
    const { signal } = this.stopping;
    this.manager = manager;
    this.log = shared.log;
    this.control = manager.database.backend.control;
    this.filter = this.wantedFilter;
    const inLogOrder = (this.inLogOrder = projection?.ordering === 'log');
    this.unitHost = { name, manager, instruments, report: (error) => this.report(error) };
    const terms = {
      name,
      duration: settings.lease,
      label: () => writeLabel({ filter: this.filter.id, code: catalog.fingerprint(), inLogOrder }),
      lost: () => this.stopPartitions('gone'),
    };
    this.lease = new Lease(terms, 'active');
    this.progress = new Progress(name, inLogOrder);
    this.redactions = new Redactions(this.control, this.partitions, settings.pollInterval);
    this.pacer = new Pacer(manager.activity);
    this.troubles = new Troubles(manager.activity, (error) => this.report(error));
    this.attempts = new Attempts(manager.database, settings, this.troubles, signal);
    this.crashGuard = new CrashGuard(this.control, settings, shared.quarantine);
    this.calls = new HandlerCalls(manager, settings, signal, {
      projection: projection && name,
      describe: (row) => this.describe(row),
      report: (row, error) => this.report(error, this.tryRead(row)),
    });
  }

  get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  get kind(): 'subscription' | 'projection' {
    return this.settings.projection ? 'projection' : 'subscription';
  }

  /** Such as `Projection "sales"`, to begin a sentence. */
  get title(): string {
    return `${this.settings.projection ? 'Projection' : 'Subscription'} ${quote(this.settings.name)}`;
  }

  /** Whether the stored version is this process's. A subscription has none, and is always current. */
  get isCurrent(): boolean {
    return this.storedVersion === this.settings.projection?.version;
  }

  /** Whether this process brings a version that has yet to be built. */
  get isAhead(): boolean {
    return (this.storedVersion ?? Infinity) < (this.settings.projection?.version ?? 0);
  }

  get isSuperseded(): boolean {
    return (this.storedVersion ?? 0) > (this.settings.projection?.version ?? Infinity);
  }

  /** It can change: a repository that is made later may bring former names. */
  get wantedFilter(): Filter {
    const { catalog } = this.shared;
    if (this.#wanted?.classes !== catalog.size) {
      const { types } = this.settings;
      this.#wanted = {
        classes: catalog.size,
        filter: new Filter(types && catalog.storedNames(types)),
      };
    }
    return this.#wanted.filter;
  }

  get working(): Partition[] {
    return [...this.partitions.values()].filter(({ state }) => state === 'working');
  }

  stopPartitions(state: 'leaving' | 'gone'): void {
    for (const partition of this.partitions.values()) partition.stop(state);
  }

  /** Counts a piece of work as over. A partition is let go only when it has none. */
  ranIn(partition: Partition): void {
    if (--partition.running === 0 && partition.state !== 'working') this.chores.wake();
  }

  assertRunning(): void {
    if (this.stopped) throw new ClosedError(`${this.title} has stopped.`);
  }

  /** Waits for a check to pass, for as long as it runs and `over` has not aborted. */
  until(check: () => Promise<boolean>, over?: AbortSignal): Promise<void> {
    return until(this.moved, check, () => {
      over?.throwIfAborted();
      this.assertRunning();
    });
  }

  /** For a projection that starts on these types. It goes on, with the events that are left. */
  async tellIfPruned(filter: Filter): Promise<void> {
    if (this.settings.projection?.allowPruned) return;
    const error = await prunedError(this.control, this.settings.name, filter);
    if (error) this.report(error);
  }

  atomically<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.manager.database.atomically(work);
  }

  report(error: unknown, event?: RecordedEvent): void {
    const context = { source: 'subscription', subscription: this.settings.name } as const;
    this.manager.reporter.error(error, event ? { ...context, event } : context);
  }

  tryRead(row: EventRow): RecordedEvent | undefined {
    try {
      return this.shared.catalog.read(this.redactions.current(row));
    } catch {
      return undefined;
    }
  }

  describe({ type, id, aggregateType, aggregateId }: EventRow): string {
    const event = `${quote(type)} (id ${quote(id)}) of ${describeAggregate(aggregateType, aggregateId)}`;
    return `The handler of ${this.kind} ${quote(this.settings.name)} for event ${event}`;
  }
}
