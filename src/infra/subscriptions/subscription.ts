import { DeliveryTimeoutError } from '../delivery/errors.js';
import { checkWaitOptions, type WaitOptions, waitWithin } from '../delivery/waiting.js';
import type { SubscriptionStatus } from '../inspection/types.js';
import { ClosedError } from '../support/errors.js';
import { checkDuration, checkOptionNames } from '../support/options.js';
import { WouldDeadlockError } from '../transaction/errors.js';
import type { Admin } from './admin.js';
import { CatchUp } from './catch-up.js';
import type { Runtime } from './runtime.js';
import { checkReplayOptions } from './settings.js';
import type { ReplayOptions, Subscription } from './types.js';
import type { Worker } from './worker.js';

/** What `uow.subscribe` and `uow.projection` return. */
export class RunningSubscription implements Subscription {
  readonly name: string;
  readonly #runtime: Runtime;
  readonly #worker: Worker;
  readonly #admin: Admin;
  readonly #onStop: (stopped: Promise<void>) => void;
  #stopped: Promise<void> | undefined;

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
    const catchUp = new CatchUp(this.#worker, 'all');
    const timedOut = (): Error =>
      new DeliveryTimeoutError(
        `${this.#runtime.title} had not caught up after ${options.timeout ?? 0} ms: ` +
          `${catchUp.state}. It goes on; its status() shows what is waiting.`,
      );
    await waitWithin(options, timedOut, (over) => this.#runtime.until(() => catchUp.check(), over));
  }

  async status(): Promise<SubscriptionStatus> {
    await this.#registered();
    const [status] = await this.#admin.status(this.name);
    if (!status) throw new ClosedError(`${this.#runtime.title} was deleted.`);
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
    checkReplayOptions(options);
    this.#assertCanWait('replay()');
    this.#runtime.assertRunning();
    await this.#worker.registered();
    await this.#worker.rewinds.replay(options);
    const catchUp = new CatchUp(this.#worker, 'all', options.onProgress);
    await this.#runtime.until(() => catchUp.check());
  }

  async stop(options: { readonly timeout?: number } = {}): Promise<void> {
    checkOptionNames('stop()', options, ['timeout']);
    checkDuration('timeout', options.timeout);
    this.#worker.grace.limit(options.timeout);
    if (!this.#stopped) this.#onStop((this.#stopped = this.#worker.stop()));
    // Its own handler cannot wait for itself to finish.
    if (!this.#runtime.calls.isInside) await this.#stopped;
  }

  async #registered(): Promise<void> {
    if (this.#runtime.stopped) return;
    const { manager } = this.#runtime;
    if (!this.#worker.registration.done && manager.database.backend.singleWriter)
      manager.assertCanWriteApart();
    await this.#worker.registered();
  }

  #assertCanWait(what: string): void {
    if (this.#runtime.calls.isInside)
      throw new WouldDeadlockError(`${what} would wait for the handler that called it.`);
    this.#runtime.manager.assertCanWriteApart();
  }
}
