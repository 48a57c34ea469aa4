import { quote } from '../../domain/errors.js';
import { ignore, pause } from '../support/async.js';
import { ClosedError, isOutage } from '../support/errors.js';
import { checkDuration, checkFunction, checkOptionNames } from '../support/options.js';
import { WouldDeadlockError } from '../transaction/errors.js';
import { runUnit } from '../transaction/propagation.js';
import type { Admin } from './admin.js';
import type { Runtime } from './runtime.js';
import type { ReplayOptions, Subscription, SubscriptionStatus } from './types.js';
import { Worker } from './worker.js';

const DEFAULT_STOP_TIMEOUT = 5000;
const CHECK_INTERVAL_MS = 50;

/** What `uow.subscribe` returns. */
export class RunningSubscription implements Subscription {
  readonly name: string;
  readonly #runtime: Runtime;
  readonly #worker: Worker;
  readonly #admin: Admin;
  readonly #onStop: (stopped: Promise<void>) => void;
  #stopped: Promise<void> | undefined;
  #rewinding: Promise<unknown> = Promise.resolve();

  constructor(runtime: Runtime, admin: Admin, onStop: (stopped: Promise<void>) => void) {
    this.name = runtime.settings.name;
    this.#runtime = runtime;
    this.#admin = admin;
    this.#onStop = onStop;
    this.#worker = new Worker(runtime);
    const { ambient } = runtime;
    // Apart from whatever unit subscribed, which the loops would otherwise keep as their context.
    void ambient.enter(ambient.detached({ running: false }), () => {
      this.#worker.start();
    });
  }

  async caughtUp(): Promise<void> {
    this.#assertCanWait('caughtUp()');
    await this.#catchUp();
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
    const rewound = this.#rewinding.then(() => this.#rewind(options.reset));
    this.#rewinding = rewound.catch(ignore);
    await rewound;
    await this.#catchUp(options.onProgress);
  }

  async stop(options: { readonly timeout?: number } = {}): Promise<void> {
    checkOptionNames('stop()', options, ['timeout']);
    checkDuration('timeout', options.timeout);
    this.#worker.limit(options.timeout ?? (this.#stopped ? Infinity : DEFAULT_STOP_TIMEOUT));
    if (!this.#stopped) this.#onStop((this.#stopped = this.#worker.stop()));
    // Its own handler cannot wait for itself to finish.
    if (!this.#inOwnHandler()) await this.#stopped;
  }

  async #registered(): Promise<void> {
    const { registration } = this.#worker;
    if (registration.done || this.#runtime.stopped) return;
    const { ambient } = this.#runtime;
    if (ambient.gateway.backend.singleWriter) ambient.assertCanWriteApart();
    await registration.ensure();
  }

  async #catchUp(onProgress?: ReplayOptions['onProgress']): Promise<void> {
    const { control, log, chores } = this.#runtime;
    const { ownership, registration } = this.#worker;
    const subscription = this.name;
    let total: number | undefined;
    let reported = -1;
    await this.#until(async () => {
      await registration.ensure();
      if (total === undefined) {
        total = await log.end();
        log.bell.ring();
      }
      const target = total;
      const unsaved = ownership.working.filter(({ saved }) => saved < target);
      if (unsaved.length > 0 && unsaved.every(({ safe }) => safe >= target)) chores.ring();
      // In this order: a hold is stored before its partition moves past it.
      const partitions = await control.select('partitions', { subscription });
      const done = Math.min(total, ...partitions.map(({ position }) => position));
      if (done !== reported) onProgress?.({ done, total });
      reported = done;
      return (
        done === total &&
        (await control.count('holds', {
          subscription,
          position: { lte: total },
          retryAt: { gt: -1 },
        })) === 0
      );
    });
  }

  async #rewind(reset: ReplayOptions['reset']): Promise<void> {
    const { ambient, lease } = this.#runtime;
    const subscription = this.name;
    this.#assertRunning();
    await this.#worker.registration.ensure();
    try {
      await this.#worker.setRole('replaying');
      this.#assertRunning();
      const { id = '' } = lease;
      await this.#until(() => this.#vacate());
      const rewind = async (): Promise<void> => {
        await reset?.();
        await ambient.statement(true, async (session) => {
          // Only while this row has stood have the others been keeping still.
          const role = 'replaying';
          if ((await session.update('workers', { subscription, id, role }, { role })) === 0) {
            throw new ClosedError(
              'This process stopped or lost its lease during the reset, so nothing was changed. Replay again.',
            );
          }
          await session.update('partitions', { subscription }, { position: 0, owner: null });
          await session.delete('holds', { subscription });
        });
      };
      await runUnit(ambient, rewind, { propagation: 'requiresNew', name: subscription });
    } finally {
      // If this fails, the next renewal stores the role.
      await this.#worker.setRole('active').catch(ignore);
    }
  }

  /** Whether the live processes have let go. If so, makes sure that no evicted one can still commit. */
  async #vacate(): Promise<boolean> {
    const { control } = this.#runtime;
    const subscription = this.name;
    const partitions = await control.select('partitions', { subscription });
    const owners = [...new Set(partitions.flatMap(({ owner }) => owner ?? []))];
    if (owners.length === 0) return true;
    if ((await control.count('workers', { subscription, id: { in: owners } })) > 0) return false;
    await control.update('partitions', { subscription, owner: { in: owners } }, { owner: null });
    return true;
  }

  /** Checks after each sign of progress here, and now and then for progress elsewhere. */
  async #until(check: () => Promise<boolean>): Promise<void> {
    const { moved } = this.#runtime;
    for (;;) {
      const mark = moved.mark();
      const startedAt = performance.now();
      try {
        if (await check()) return;
      } catch (error) {
        if (!isOutage(error)) throw error;
      }
      this.#assertRunning();
      const cost = performance.now() - startedAt;
      await moved.wait(mark, CHECK_INTERVAL_MS);
      // However often the bell rings, checking takes only a small share of the time.
      await pause(
        Math.max(0, Math.min(CHECK_INTERVAL_MS, cost * 20) - (performance.now() - startedAt)),
      );
    }
  }

  #assertRunning(): void {
    if (this.#runtime.stopped)
      throw new ClosedError(`Subscription ${quote(this.name)} has stopped.`);
  }

  #assertCanWait(what: string): void {
    if (this.#inOwnHandler())
      throw new WouldDeadlockError(`${what} would wait for the handler that called it.`);
    this.#runtime.ambient.assertCanWriteApart();
  }

  #inOwnHandler(): boolean {
    const task = this.#runtime.ambient.peek()?.task;
    return task?.running === true && task.subscriber === this.#runtime;
  }
}
