import { InvalidArgumentError } from '../../domain/errors.js';
import { Heartbeat } from '../delivery/heartbeat.js';
import { Quarantine } from '../delivery/quarantine.js';
import type { SharedLoop } from '../delivery/shared-loop.js';
import type { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import { Feed } from '../log/feed.js';
import { Log } from '../log/log.js';
import { type LogEntry, type ReadLogOptions, readRows } from '../log/read-log.js';
import type { HoldRow } from '../stores/records.js';
import { checkInteger, checkOptionNames } from '../support/options.js';
import { ClosedError } from '../support/errors.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { Admin } from './admin.js';
import { CatchUp } from './catch-up.js';
import { Runtime, type Shared } from './runtime.js';
import { projectionSettingsOf, type Settings, settingsOf } from './settings.js';
import { RunningSubscription } from './subscription.js';
import type {
  ProjectionOptions,
  SubscribeOptions,
  Subscription,
  SubscriptionHandler,
  Subscriptions,
} from './types.js';
import { watchUnparked } from './unparked.js';
import { Worker } from './worker.js';

/** The durable subscriptions of one unit of work. */
export class Subscriber {
  readonly log: Log;
  readonly admin: Subscriptions;
  readonly shared: Shared;
  readonly #admin: Admin;
  readonly #running = new Map<string, { subscription: Subscription; worker: Worker }>();
  readonly #unparked: SharedLoop<Worker>;
  readonly #stopping = new Map<Subscription, Promise<void>>();
  #stopListening: (() => void) | undefined;

  constructor(
    private readonly manager: TransactionManager,
    private readonly catalog: Catalog,
    instruments: Instruments | undefined,
  ) {
    const { control } = manager.database.backend;
    const log = (this.log = new Log(manager.database));
    this.shared = {
      manager,
      catalog,
      instruments,
      log,
      feed: new Feed(log, manager.activity),
      heartbeat: new Heartbeat(control),
      quarantine: new Quarantine(),
      missingClasses: new Set(),
    };
    this.#unparked = watchUnparked(control);
    const admin = new Admin(manager, log, {
      unparked: () => this.#unparked.wake(),
      stuckNotes: () => this.stuckNotes(),
    });
    this.#admin = admin;
    this.admin = {
      status: () => admin.status(),
      retryParked: (name, eventId) => admin.retryParked(name, eventId),
      skipParked: (name, eventId) => admin.skipParked(name, eventId),
      delete: (name) => admin.delete(name),
    };
  }

  stuckNotes(): HoldRow[] {
    return [...this.#running.values()].flatMap(({ worker }) => worker.stuckNotes.current);
  }

  subscribe(name: string, handler: SubscriptionHandler, options: SubscribeOptions): Subscription {
    return this.#start(settingsOf(name, handler, options));
  }

  project(name: string, handler: SubscriptionHandler, options?: ProjectionOptions): Subscription {
    return this.#start(projectionSettingsOf(name, handler, options));
  }

  /** Resolves when all that run here have done what is due of the events committed so far. */
  async drained(over: AbortSignal): Promise<void> {
    const drain = async ({ worker }: { worker: Worker }): Promise<void> => {
      const catchUp = new CatchUp(worker, 'due');
      try {
        await worker.runtime.until(() => catchUp.check(), over);
      } catch (error) {
        if (!worker.runtime.stopped) throw error;
      }
    };
    await Promise.all([...this.#running.values()].map(drain));
  }

  /** Resolves when the database knows what each that runs here is owed. */
  async stored(): Promise<void> {
    for (const { worker } of this.#running.values()) {
      await worker.registration.ensure();
      if (!worker.filters.isRead) await worker.filters.refresh();
    }
  }

  #start(settings: Settings): Subscription {
    const { name } = settings;
    if (this.manager.activity.closing) throw new ClosedError();
    const other = this.#running.get(name)?.worker.runtime;
    if (other) {
      const advice = other.settings.projection || settings.projection ? '' : ', or `concurrency`';
      throw new InvalidArgumentError(
        `${other.title} already runs in this unit of work, and two handlers under one name ` +
          `would each get a part of the events. Use another name${advice}.`,
      );
    }
    const release = this.catalog.requireStored(settings.types);
    const worker = new Worker(new Runtime(this.shared, settings), () => this.#unparked.wake());
    const subscription: Subscription = new RunningSubscription(worker, this.#admin, (stopped) => {
      release();
      this.#unparked.delete(worker);
      this.#forget(subscription, stopped);
    });
    this.#running.set(name, { subscription, worker });
    // Apart from whatever unit subscribed, which the loops would otherwise keep as their context.
    void this.manager.enter(this.manager.detached({ running: false }), () => {
      worker.start();
      this.#unparked.add(worker);
      this.#stopListening ??= this.manager.database.backend.listen?.(() => this.log.grew());
    });
    return subscription;
  }

  eventsCommitted(): void {
    this.log.grew();
    this.manager.database.backend.announce?.();
  }

  async *readLog(options: ReadLogOptions = {}): AsyncGenerator<LogEntry> {
    checkOptionNames('readLog()', options, ['after', 'follow', 'signal']);
    checkInteger('after', options.after, 0);
    this.manager.admit(this.manager.peek());
    for await (const row of readRows(this.log, options, {}, () => this.manager.activity.closing)) {
      yield { position: row.position as number, event: this.catalog.read(row) };
    }
  }

  async stopAll(timeout: number): Promise<void> {
    this.log.wakeup.wake();
    const running = [...this.#running.values()].map(({ subscription }) => subscription);
    // Those that are stopping already may have been given longer.
    for (const each of [...this.#stopping.keys(), ...running]) void each.stop({ timeout });
    await Promise.all(this.#stopping.values());
  }

  #forget(subscription: Subscription, stopped: Promise<void>): void {
    this.#running.delete(subscription.name);
    this.#stopping.set(subscription, stopped);
    void stopped.then(() => this.#stopping.delete(subscription));
    if (this.#running.size > 0) return;
    this.#stopListening?.();
    this.#stopListening = undefined;
  }
}
