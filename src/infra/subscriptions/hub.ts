import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import { checkInteger, checkOptionNames } from '../support/options.js';
import { ClosedError } from '../support/errors.js';
import type { Ambient } from '../transaction/ambient.js';
import { Admin } from './admin.js';
import { Log } from './log.js';
import { type LogEntry, type ReadLogOptions, readRows } from './read-log.js';
import { Runtime } from './runtime.js';
import { settingsOf } from './settings.js';
import { RunningSubscription } from './subscription.js';
import type {
  SubscribeOptions,
  Subscription,
  SubscriptionHandler,
  Subscriptions,
} from './types.js';

/** The durable subscriptions of one unit of work. */
export class SubscriptionHub {
  readonly log: Log;
  readonly admin: Subscriptions;
  readonly #admin: Admin;
  readonly #running = new Map<string, { subscription: Subscription; runtime: Runtime }>();
  readonly #stopping = new Map<Subscription, Promise<void>>();
  #stopListening: (() => void) | undefined;

  constructor(
    private readonly ambient: Ambient,
    private readonly catalog: Catalog,
    private readonly instruments: Instruments | undefined,
  ) {
    this.log = new Log(ambient.gateway);
    const admin = new Admin(ambient, this.log, (name) =>
      this.#running.get(name)?.runtime.chores.ring(),
    );
    this.#admin = admin;
    this.admin = {
      status: () => admin.status(),
      retryParked: (name, eventId) => admin.retryParked(name, eventId),
      skipParked: (name, eventId) => admin.skipParked(name, eventId),
      delete: (name) => admin.delete(name),
    };
  }

  subscribe(name: string, handler: SubscriptionHandler, options: SubscribeOptions): Subscription {
    const settings = settingsOf(name, handler, options);
    if (this.ambient.activity.closing) throw new ClosedError();
    if (this.#running.has(name)) {
      throw new InvalidArgumentError(
        `Subscription ${quote(name)} already runs in this unit of work, and two handlers under one ` +
          'name would each get a part of the events. Use another name, or `concurrency`.',
      );
    }
    const runtime = new Runtime(this.ambient, this.catalog, this.instruments, this.log, settings);
    const subscription: Subscription = new RunningSubscription(runtime, this.#admin, (stopped) => {
      this.#forget(subscription, stopped);
    });
    this.#running.set(name, { subscription, runtime });
    this.#stopListening ??= this.ambient.gateway.backend.listen?.(() => {
      this.log.bell.ring();
    });
    return subscription;
  }

  eventsCommitted(): void {
    this.log.bell.ring();
    this.ambient.gateway.backend.announce?.();
  }

  async *readLog(options: ReadLogOptions = {}): AsyncGenerator<LogEntry> {
    checkOptionNames('readLog()', options, ['after', 'follow', 'signal']);
    checkInteger('after', options.after, 0);
    this.ambient.admit(this.ambient.peek());
    for await (const row of readRows(this.log, options, {}, () => this.ambient.activity.closing)) {
      yield { position: row.position as number, event: this.catalog.read(row) };
    }
  }

  async stopAll(timeout: number): Promise<void> {
    this.log.bell.ring();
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
