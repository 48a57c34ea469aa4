import { quote } from '../../domain/errors.js';
import { DeliveryTimeoutError } from '../delivery/errors.js';
import { checkWaitOptions, until, type WaitOptions, waitWithin } from '../delivery/waiting.js';
import type { SubscriptionStatus } from '../inspection/types.js';
import { ignore } from '../support/async.js';
import { ClosedError } from '../support/errors.js';
import { checkDuration, checkFunction, checkOptionNames } from '../support/options.js';
import { WouldDeadlockError } from '../transaction/errors.js';
import type { Admin } from './admin.js';
import { CatchUp } from './catch-up.js';
import { rewind } from './rewind.js';
import type { Runtime } from './runtime.js';
import type { ReplayOptions, Subscription } from './types.js';
import type { Worker } from './worker.js';

const DEFAULT_STOP_TIMEOUT = 5000;

/** What `uow.subscribe` returns. */
export class RunningSubscription implements Subscription {
  readonly name: string;
  readonly #runtime: Runtime;
  readonly #worker: Worker;
  readonly #admin: Admin;
  readonly #onStop: (stopped: Promise<void>) => void;
  #stopped: Promise<void> | undefined;
  #rewinding: Promise<unknown> = Promise.resolve();

  constructor(worker: Worker, admin: Admin, onStop: (stopped: Promise<void>) => void) {
    this.name = worker.name;
    this.#runtime = worker.runtime;
    this.#worker = worker;
    this.#admin = admin;
    this.#onStop = onStop;
  }

  async caughtUp(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions('caughtUp()', options);
    this.#assertCanWait('caughtUp()');
    const catchUp = new CatchUp(this.#worker);
    const timedOut = (): Error =>
      new DeliveryTimeoutError(
        `Subscription ${quote(this.name)} had not caught up after ${options.timeout ?? 0} ms: ` +
          `${catchUp.state}. It goes on; its status() shows what is waiting.`,
      );
    await waitWithin(options, timedOut, (over) => this.#until(() => catchUp.check(), over));
  }

  async status(): Promise<SubscriptionStatus> {
    await this.#registered();
    const [status] = await this.#admin.status(this.name);
    if (!status) throw new ClosedError(`Subscription ${quote(this.name)} was deleted.`);
    return status;
  }

  async retryParked(eventId?: string): Promise<number> {
    await this.#registered();
    return this.#admin.retryParked(this.name, eventId);
  }

  async skipParked(eventId: string): Promise<void> {
    await this.#registered();
    return this.#admin.skipParked(this.name, eventId);
  }

  async replay(options: ReplayOptions = {}): Promise<void> {
    checkOptionNames('replay()', options, ['reset', 'onProgress']);
    if (options.reset !== undefined) checkFunction('`reset`', options.reset);
    if (options.onProgress !== undefined) checkFunction('`onProgress`', options.onProgress);
    this.#assertCanWait('replay()');
    const rewound = this.#rewinding.then(async () => {
      this.#assertRunning();
      await this.#worker.registration.ensure();
      await rewind(this.#worker, options.reset, (check) => this.#until(check));
    });
    this.#rewinding = rewound.catch(ignore);
    await rewound;
    const catchUp = new CatchUp(this.#worker, options.onProgress);
    await this.#until(() => catchUp.check());
  }

  async stop(options: { readonly timeout?: number } = {}): Promise<void> {
    checkOptionNames('stop()', options, ['timeout']);
    checkDuration('timeout', options.timeout);
    this.#worker.limit(options.timeout ?? (this.#stopped ? Infinity : DEFAULT_STOP_TIMEOUT));
    if (!this.#stopped) this.#onStop((this.#stopped = this.#worker.stop()));
    // Its own handler cannot wait for itself to finish.
    if (!this.#runtime.calls.isInside) await this.#stopped;
  }

  async #registered(): Promise<void> {
    const { registration } = this.#worker;
    if (registration.done || this.#runtime.stopped) return;
    const { manager } = this.#runtime;
    if (manager.database.backend.singleWriter) manager.assertCanWriteApart();
    await registration.ensure();
  }

  #until(check: () => Promise<boolean>, over?: AbortSignal): Promise<void> {
    return until(this.#runtime.moved, check, () => {
      over?.throwIfAborted();
      this.#assertRunning();
    });
  }

  #assertRunning(): void {
    if (this.#runtime.stopped)
      throw new ClosedError(`Subscription ${quote(this.name)} has stopped.`);
  }

  #assertCanWait(what: string): void {
    if (this.#runtime.calls.isInside)
      throw new WouldDeadlockError(`${what} would wait for the handler that called it.`);
    this.#runtime.manager.assertCanWriteApart();
  }
}
