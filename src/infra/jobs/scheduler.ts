import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { Codec } from '../../domain/payload/codec.js';
import { until } from '../delivery/waiting.js';
import { Wakeup } from '../delivery/wakeup.js';
import { type JobStatus, readJobStatus } from '../inspection/jobs.js';
import { nextTurn } from '../support/real-time.js';
import { ClosedError } from '../support/errors.js';
import { checkDuration, checkOptionNames } from '../support/options.js';
import type { Scope } from '../transaction/state/scope.js';
import { type JobService, type Services, servicesOf } from '../unit-of-work/services.js';
import { Tracker } from '../unit-of-work/tracking/tracker.js';
import { Poll } from './poll.js';
import { Rescue } from './rescue.js';
import { Runtime, type Settings, type Shared } from './runtime.js';
import { Schedules } from './schedules.js';
import type { JobWorker } from './types.js';
import { UnitJobs } from './unit-jobs.js';
import { Worker } from './worker.js';
import { unpark } from './writes.js';

/** Other processes find a job that is due later than this by polling. */
const ANNOUNCE_WITHIN_MS = 1000;

/** The jobs of one unit of work. It is made when the first job is defined. */
export class Scheduler implements JobService, Shared {
  /** Those that are defined here. */
  readonly names = new Set<string>();
  readonly #running = new Map<string, Worker>();
  readonly #stopping = new Map<Worker, Promise<void>>();
  readonly #poll: Poll;
  readonly #schedules: Schedules;
  readonly #rescue: Rescue;
  #stopListening: (() => void) | undefined;
  #codecs: { readonly classes: number; readonly list: readonly Codec[] } | undefined;

  private constructor(readonly services: Services) {
    this.#poll = new Poll(services.manager.database);
    this.#schedules = new Schedules(services.manager.database);
    this.#rescue = new Rescue(this);
  }

  static of(uow: object): Scheduler {
    const services = servicesOf(uow);
    return (services.jobs ??= new Scheduler(services)) as Scheduler;
  }

  get codecs(): readonly Codec[] {
    const { catalog } = this.services;
    if (this.#codecs?.classes !== catalog.size)
      this.#codecs = { classes: catalog.size, list: catalog.codecs };
    return this.#codecs.list;
  }

  jobsOf({ tx }: Scope): UnitJobs {
    const tracker = Tracker.of(tx, this.services);
    if (tracker.last) return tracker.last as UnitJobs;
    const jobs = new UnitJobs();
    if (tx.database === this.services.manager.database)
      tracker.onCommitted.push(() => this.#committed(jobs));
    return (tracker.last = jobs);
  }

  poll(): void {
    this.#poll.wake();
  }

  handle(settings: Settings): JobWorker['stop'] {
    const { manager } = this.services;
    const { backend } = manager.database;
    if (manager.activity.closing) throw new ClosedError();
    if (this.#running.has(settings.name)) {
      throw new InvalidArgumentError(
        `Job ${quote(settings.name)} already has a handler in this unit of work, and two would ` +
          'each get a part of its jobs. Use another name, or `concurrency`.',
      );
    }
    const worker = new Worker(new Runtime(this, settings), this.#schedules);
    this.#running.set(settings.name, worker);
    // Apart from whatever unit called, which the loops would otherwise keep as their context.
    void manager.enter(manager.detached({ running: false }), () => {
      worker.start();
      this.#poll.add(worker);
      if (!settings.recurring) this.#rescue.add(worker);
      this.#stopListening ??=
        backend.watchJobs?.(() => this.#changed()) ?? backend.listen?.(() => this.poll());
    });
    return async (options = {}) => {
      checkOptionNames('stop()', options, ['timeout']);
      checkDuration('timeout', options.timeout);
      const stopped = this.#stop(worker, options.timeout);
      // Its own handler cannot wait for itself to finish.
      if (!worker.runtime.calls.isInside) await stopped;
    };
  }

  /** It sees what the caller's unit, or `withRollback`, has committed. */
  async status(only?: string): Promise<JobStatus[]> {
    const { manager } = this.services;
    const context = manager.peek();
    manager.admit(context);
    const database = context?.database ?? manager.database;
    await database.ready();
    const names = only === undefined ? [...this.names] : [only];
    const leasesLapse = !manager.database.backend.watchJobs;
    return readJobStatus(database.backend.control, { names, only }, leasesLapse);
  }

  /** It commits by itself, even inside a unit. */
  async retryParked(name: string, key: string | undefined): Promise<number> {
    const { manager } = this.services;
    manager.admit(manager.peek());
    manager.assertCanWriteApart();
    await manager.database.ready();
    const count = await unpark(manager.database.backend.control, name, key);
    this.poll();
    return count;
  }

  async drained(over: AbortSignal): Promise<void> {
    const workers = [...this.#running.values()];
    const searched = (): Promise<boolean> => this.#rescue.search().then(() => true);
    await until(new Wakeup(), searched, () => over.throwIfAborted());
    await Promise.all(workers.map((worker) => worker.drained(over)));
  }

  async stopAll(timeout: number): Promise<void> {
    const workers = [...this.#stopping.keys(), ...this.#running.values()];
    await Promise.all(workers.map((worker) => this.#stop(worker, timeout)));
  }

  async #stop(worker: Worker, timeout: number | undefined): Promise<void> {
    const { stopped, settings } = worker.runtime;
    worker.grace.limit(timeout);
    if (stopped) return this.#stopping.get(worker);
    this.#running.delete(settings.name);
    this.#poll.delete(worker);
    this.#rescue.delete(worker);
    if (this.#running.size === 0) {
      this.#stopListening?.();
      this.#stopListening = undefined;
    }
    const stopping = worker.stop();
    this.#stopping.set(worker, stopping);
    await stopping;
    this.#stopping.delete(worker);
  }

  #changed(): void {
    this.poll();
    this.#schedules.wake();
    this.#rescue.changed();
  }

  #committed({ changes }: UnitJobs): void {
    const { manager, delivery } = this.services;
    /** By name, in milliseconds. This clock only decides how soon the database is asked. */
    const soonest = new Map<string, number>();
    for (const { row, due } of changes) {
      if (!due) continue;
      const dueIn = 'at' in due ? due.at - Date.now() : due.delay;
      soonest.set(row.name, Math.min(dueIn, soonest.get(row.name) ?? Infinity));
    }
    for (const [name, dueIn] of soonest) {
      delivery.commits++;
      if (dueIn <= ANNOUNCE_WITHIN_MS) manager.database.backend.announce?.();
      const worker = this.#running.get(name);
      if (dueIn < 0) worker?.runtime.floor.drop();
      // In the next turn, so that the unit answers its caller first.
      if (worker && dueIn < worker.runtime.settings.pollInterval)
        nextTurn(() => (dueIn > 0 ? this.poll() : worker.ask('claim')));
    }
  }
}
