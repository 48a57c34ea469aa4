import { Grace, HAND_OVER_MS } from '../delivery/grace.js';
import type { Member } from '../delivery/heartbeat.js';
import { Loop } from '../delivery/loop.js';
import type { Troubles } from '../delivery/troubles.js';
import { until } from '../delivery/waiting.js';
import type { JobOutlook } from '../stores/job-table.js';
import type { JobRow, WorkerRow } from '../stores/records.js';
import { settlesWithin } from '../support/async.js';
import { nextTurn } from '../support/real-time.js';
import { Outcomes } from './outcomes.js';
import { claimedElsewhere, recover } from './recovery.js';
import { Runner } from './runner.js';
import { type Runtime, workerOf } from './runtime.js';
import { OwnSchedule, type Schedules } from './schedules.js';
import { Unreadable } from './unreadable.js';
import { claimOf } from './writes.js';

type Chore = 'join' | 'declare' | 'recover' | 'claim';

/** Between tries to free a dead process's jobs while their rows are locked. */
const LOCKED_RETRY_MS = 500;

/** One process's part in the jobs of one name. The poll and the heartbeat tell it what there is to do. */
export class Worker implements Member {
  readonly name: string;
  readonly leaseDuration: number;
  readonly troubles: Troubles;
  readonly grace: Grace;
  readonly unreadable: Unreadable;
  /** Milliseconds from the last poll until a job is due that was not then. */
  dueIn = Infinity;
  readonly #todo = new Set<Chore>(['join']);
  readonly #schedule: OwnSchedule | undefined;
  readonly #outcomes: Outcomes;
  readonly #runner: Runner;
  readonly #loop: Loop;
  #joined = false;
  #lastClaim = 0;
  #recoveredAt = 0;
  #recoverAgainAt = Infinity;

  constructor(
    readonly runtime: Runtime,
    private readonly schedules: Schedules,
  ) {
    const { recurrence } = runtime.settings;
    this.name = runtime.lease.terms.name;
    this.leaseDuration = runtime.settings.lease;
    this.troubles = runtime.troubles;
    this.unreadable = new Unreadable(runtime);
    if (recurrence !== undefined) this.#schedule = new OwnSchedule(runtime, recurrence);
    this.#outcomes = new Outcomes(runtime, this.unreadable);
    this.#runner = new Runner(runtime, this.#outcomes, () => {
      if (this.#todo.has('claim')) this.#loop.wake();
    });
    this.grace = new Grace(runtime.moved, () => this.#runner.running);
    this.#loop = new Loop({ step: () => this.#step(), ...this.troubles.of('claim') });
  }

  start(): void {
    this.#outcomes.loop.start();
    this.#loop.start();
  }

  ask(chore: Chore): void {
    this.#todo.add(chore);
    this.#loop.wake();
  }

  /**
   * Takes in what a poll has found.
   * @param whole False if it started from the floor, and so may have missed jobs.
   */
  hear({ dueIn, taken }: JobOutlook, whole: boolean): void {
    const { settings, shared, stopped } = this.runtime;
    if (stopped) return;
    this.dueIn = dueIn > 0 ? dueIn : Infinity;
    if (dueIn <= 0) this.ask('claim');
    if (settings.recurring && whole && dueIn === Infinity && !taken) this.ask('declare');
    if (taken && performance.now() - this.#recoveredAt > settings.lease) this.ask('recover');
    const { manager, delivery } = shared.services;
    // A fake clock then leaps over 40 idle days, but goes beat by beat while there is work.
    if (!taken && dueIn > 0 && manager.database.backend.watchJobs) delivery.heartbeat.delete(this);
    else if (!delivery.heartbeat.has(this)) delivery.heartbeat.add(this);
  }

  tick(elapsed: number): void {
    this.runtime.calls.tick(elapsed);
    this.#runner.tick();
    if (performance.now() < this.#recoverAgainAt) return;
    this.#recoverAgainAt = Infinity;
    this.ask('recover');
  }

  observe(workers: readonly WorkerRow[], now: number): void {
    const peers = workers.map(({ id }) => id).sort();
    const changed = peers.join() !== this.runtime.peers.join();
    if (changed || workers.some(({ expiresAt }) => expiresAt <= now)) this.ask('recover');
    this.runtime.peers = peers;
  }

  /** Resolves when no job is due, or running here or in a process that may be dead. */
  async drained(over: AbortSignal): Promise<void> {
    const { runtime } = this;
    const { control, settings, held, moved } = runtime;
    const firstSeen = new Map<string, number>();
    const check = async (): Promise<boolean> => {
      if (runtime.stopped) return true;
      if (held.size > 0 || this.unreadable.hasReadable) return false;
      // Before it has joined, too: a fault that no waiting mends is for the caller to hear.
      await runtime.database.ready();
      const joined = this.#joined;
      if (joined && this.#schedule?.differs) await this.#declare();
      const [{ dueIn, taken }] = (await control.jobs.outlook([settings])) as [JobOutlook];
      if (dueIn <= 0) {
        runtime.floor.drop();
        this.ask('claim');
      }
      if (dueIn <= 0 || !joined) return false;
      if (!taken) return held.size === 0;
      // Only a renewal shows that a process lives, and so will finish what it has.
      const { rows, workers } = await claimedElsewhere(runtime);
      for (const { id, expiresAt } of workers) if (!firstSeen.has(id)) firstSeen.set(id, expiresAt);
      const renewed = workers.filter(({ id, expiresAt }) => expiresAt !== firstSeen.get(id));
      const alive = new Set(renewed.map(({ id }) => id));
      alive.delete(runtime.lease.id ?? '');
      return rows.length > 0 && held.size === 0 && rows.every((row) => alive.has(workerOf(row)));
    };
    await until(moved, check, () => over.throwIfAborted());
  }

  /** Lets handlers finish, and stores their outcomes. The job of one that hangs stays leased. */
  async stop(): Promise<void> {
    const { runtime } = this;
    const { heartbeat } = runtime.shared.services.delivery;
    runtime.stopping.abort();
    if (this.#schedule) this.schedules.delete(this.#schedule);
    this.#runner.giveBack(0);
    const claimsEnded = this.#loop.stop();
    await this.grace.over();
    heartbeat.delete(this);
    await settlesWithin(this.#handOver(claimsEnded), HAND_OVER_MS);
    heartbeat.leases.abandon(runtime.lease);
    void this.#outcomes.loop.stop();
  }

  async #handOver(claimsEnded: Promise<void>): Promise<void> {
    const { control, lease, held, settings, shared } = this.runtime;
    const { leases } = shared.services.delivery.heartbeat;
    try {
      if (settings.transactional && shared.services.manager.activity.closing)
        await this.grace.rolledBack();
      await claimsEnded;
      await this.#outcomes.flush(HAND_OVER_MS / 2);
      if (held.size === 0) {
        await leases.leave(lease);
        return;
      }
      leases.abandon(lease);
      // A clean stop is no death.
      for (const row of held)
        if (row.deaths !== null)
          await control.update('jobs', claimOf(row), { deaths: 0 }, 'unlessLocked');
      const own = { subscription: this.name, id: lease.id ?? '' };
      await control.update('workers', own, { role: 'leaving' });
    } catch (error) {
      this.troubles.report('stop', error);
    }
  }

  async #step(): Promise<boolean> {
    const { runtime } = this;
    const { lease, shared } = runtime;
    const { manager, delivery } = shared.services;
    await this.#do('join', async () => {
      await manager.database.ready();
      if (!runtime.stopped) delivery.heartbeat.leases.add(lease);
      await delivery.heartbeat.leases.renew();
      await this.#declare();
      if (this.#schedule && !runtime.stopped) this.schedules.add(this.#schedule);
      this.#joined = true;
      runtime.moved.wake();
    });
    await this.#do('declare', () => this.#declare());
    await this.#do('recover', async () => {
      this.#recoveredAt = performance.now();
      if (!(await recover(runtime))) this.#recoverAgainAt = performance.now() + LOCKED_RETRY_MS;
    });
    if (this.#runner.room > 0) await this.#do('claim', () => this.#claim());
    return false;
  }

  /** A chore that is asked for while it runs is done again, and so is one that fails. */
  async #do(chore: Chore, work: () => Promise<void>): Promise<void> {
    if (this.runtime.stopped || !this.#todo.delete(chore)) return;
    try {
      await work();
    } catch (error) {
      this.#todo.add(chore);
      // A claim may have been made all the same.
      if (chore === 'claim') this.#todo.add('recover');
      throw error;
    }
  }

  async #declare(): Promise<void> {
    if (this.#schedule) await this.schedules.review([this.#schedule]);
  }

  async #claim(): Promise<void> {
    const { runtime, unreadable } = this;
    const { floor, lease, control, shared } = runtime;
    // Turns that follow each other closely leave no other moment to change the schedule.
    if (this.#schedule?.differs) await this.#declare();
    if (!lease.isValid()) await shared.services.delivery.heartbeat.leases.renew();
    const limit = this.#runner.room;
    if (!lease.isValid() || limit === 0) return;
    const rescues = unreadable.hasReadable;
    const rows = await (rescues
      ? unreadable.take(runtime.newOwner(), limit, (row) => this.#giveBack(row))
      : control.jobs.take(floor.queue, runtime.newOwner(), limit));
    const more = rescues || rows.length === limit;
    this.#runner.add(rows, more);
    if (more) this.ask('claim');
    // To learn when the next is due. Not after each empty claim, which a locked row would repeat.
    else if (rows.length + this.#lastClaim > 0) shared.poll();
    const backlog = this.#lastClaim > 0;
    this.#lastClaim = rows.length;
    // Embedded stores answer at once. Only a backlog rests for real time, which a fake clock outruns.
    if (rows.length > 0) await (backlog ? this.#runner.pacer.restIfDue() : new Promise(nextTurn));
  }

  #giveBack(row: JobRow): void {
    this.runtime.held.add(row);
    this.#outcomes.add(row, 'abandoned');
  }
}
