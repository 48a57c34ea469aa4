import { Grace, HAND_OVER_MS } from '../delivery/grace.js';
import type { Member } from '../delivery/heartbeat.js';
import { Lanes } from '../delivery/lanes.js';
import { Loop } from '../delivery/loop.js';
import type { Troubles } from '../delivery/troubles.js';
import { sizeOf } from '../log/pager.js';
import type { WorkerRow } from '../stores/records.js';
import { settlesWithin } from '../support/async.js';
import { adopt } from './adoption.js';
import { Audit } from './audit.js';
import { Batches } from './projection/batches.js';
import { Deliverer } from './deliverer.js';
import { Filters } from './filters.js';
import { Holds } from './holds.js';
import { Ownership } from './ownership.js';
import { type Intake, type Item, streamOf } from './partition.js';
import { Reader } from './reader.js';
import { RebuildProgress } from './projection/rebuild-progress.js';
import { Registration } from './registration.js';
import { Rescue } from './rescue.js';
import { Rewinds } from './rewind.js';
import type { Runtime } from './runtime.js';
import { Saver } from './saver.js';
import { Standing } from './standing.js';
import { StuckNotes } from './stuck-notes.js';

/**
 * One process's part in a subscription. It has no timer of its own: the process's feed wakes its
 * reader, and the heartbeat wakes its chores, each only when there is something to do.
 */
export class Worker implements Member {
  readonly name: string;
  readonly leaseDuration: number;
  readonly troubles: Troubles;
  readonly grace: Grace;
  readonly registration: Registration;
  readonly filters: Filters;
  readonly standing: Standing;
  readonly saver: Saver;
  readonly holds: Holds;
  readonly reader: Reader;
  readonly rescue: Rescue;
  readonly stuckNotes: StuckNotes;
  readonly rebuildProgress: RebuildProgress;
  readonly rewinds: Rewinds;
  readonly #ownership: Ownership;
  readonly #audit: Audit;
  readonly #deliverer: Deliverer;
  readonly #lanes: Intake;
  readonly #chores: Loop;
  #joined = false;

  /** @param unparked Told when parked events have been made due. */
  constructor(
    readonly runtime: Runtime,
    unparked: () => void,
  ) {
    const { settings, troubles } = runtime;
    this.name = settings.name;
    this.leaseDuration = settings.lease;
    this.troubles = troubles;
    this.grace = new Grace(runtime.moved, () => this.#lanes.running);
    const registration = (this.registration = new Registration(runtime));
    const filters = (this.filters = new Filters(runtime, registration));
    const standing = (this.standing = new Standing(runtime));
    this.holds = new Holds(runtime, filters, (item) => {
      this.#lanes.add(item);
      this.#lanes.drain();
    });
    this.#deliverer = new Deliverer(runtime, filters, this.holds);
    this.#audit = new Audit(runtime, filters, this.holds);
    this.#lanes = this.#makeLanes();
    this.saver = new Saver(runtime, standing);
    this.reader = new Reader(runtime, this.#lanes, this.saver);
    this.rescue = new Rescue(runtime, filters, standing, unparked);
    this.stuckNotes = new StuckNotes(runtime, filters);
    this.rebuildProgress = new RebuildProgress(runtime, filters);
    this.rewinds = new Rewinds(runtime, filters, standing, this.rebuildProgress);
    this.#ownership = new Ownership(runtime, registration, filters, standing, (...what) =>
      this.#adopt(...what),
    );
    this.#chores = new Loop(
      { step: () => this.#doChores(), ...troubles.of('chores') },
      runtime.chores,
    );
  }

  start(): void {
    this.runtime.shared.feed.add(this.reader);
    this.reader.loop.start();
    this.#chores.start();
  }

  /** Resolves when its name has rows. Rejects if they are those of the other kind. */
  async registered(): Promise<void> {
    await this.registration.ensure();
    if (!this.filters.isRead) await this.filters.read();
  }

  tick(elapsed: number): void {
    this.runtime.calls.tick(elapsed);
    this.rewinds.resets.tick(elapsed);
    this.#checkProgress();
    this.reader.updatePartitions();
    const chores = [this.saver, this.rescue, this.stuckNotes, this.rebuildProgress, this.#audit];
    if (chores.some(({ isDue }) => isDue)) this.#chores.wake();
  }

  observe(workers: readonly WorkerRow[], now: number): void {
    this.#ownership.observe(workers, now);
    if (!this.#ownership.isSettled) this.#chores.wake();
  }

  /**
   * Lets handlers finish, stores the progress and hands over. A hung handler's share stays leased,
   * and its unit stays open: rolled back, it would let a later `run` of that handler commit alone.
   */
  async stop(): Promise<void> {
    const { runtime } = this;
    const { heartbeat, feed } = runtime.shared;
    this.standing.setMode('leaving');
    runtime.stopping.abort();
    await this.grace.over();
    heartbeat.leases.abandon(runtime.lease);
    heartbeat.delete(this);
    feed.delete(this.reader);
    void this.reader.loop.stop();
    runtime.moved.wake();
    await settlesWithin(this.#handOver(this.#chores.stop()), HAND_OVER_MS);
    runtime.stopPartitions('gone');
    this.registration.cancel();
    this.standing.liftBar().catch((error: unknown) => this.troubles.report('stop', error));
  }

  #makeLanes(): Intake {
    const { runtime } = this;
    const { projection, concurrency, transactional } = runtime.settings;
    const progressed = (): void => {
      this.reader.lanesProgressed();
      if (this.#lanes.size === 0 || runtime.stopped) runtime.moved.wake();
    };
    if (projection) return new Batches(runtime, this.#deliverer, progressed);
    return new Lanes<Item>(concurrency, runtime.pacer, {
      // A transaction stores its partition's position, so there a partition is one lane.
      laneOf: ({ partition, row, hold }) =>
        transactional ? partition.id : streamOf(row ?? hold.row),
      weigh: ({ row }) => (row ? sizeOf(row) : 0),
      run: (item, now) => this.#deliverer.run(item, now),
      progressed,
    });
  }

  async #handOver(choresEnded: Promise<void>): Promise<void> {
    const { manager, lease, settings, shared, crashGuard } = this.runtime;
    try {
      if (settings.transactional && manager.activity.closing) await this.grace.rolledBack();
      await choresEnded;
      await crashGuard.clear();
      this.reader.updatePartitions();
      while (await this.#ownership.rebalance());
      if (this.#lanes.running === 0) await shared.heartbeat.leases.leave(lease);
      else await this.#stayAsLeaving();
    } catch (error) {
      this.troubles.report('stop', error);
    }
  }

  /** The others then take all but the partitions of its hung handlers. */
  async #stayAsLeaving(): Promise<void> {
    const { control, lease } = this.runtime;
    const row = { subscription: this.name, id: lease.id ?? '' };
    await control.update('workers', row, { role: 'leaving' });
  }

  async #doChores(): Promise<boolean> {
    const { runtime, standing } = this;
    if (!this.#joined) return this.#join();
    this.reader.updatePartitions();
    await this.saver.save();
    if (this.stuckNotes.isDue) await this.stuckNotes.store();
    if (this.rebuildProgress.isDue) await this.rebuildProgress.tell();
    if (this.#audit.isDue) {
      await this.#audit.run();
      this.#ownership.unsettle();
    }
    const again = !this.#ownership.isSettled && (await this.#ownership.rebalance());
    if (this.rescue.isDue && !runtime.stopped) await this.rescue.run();
    this.rewinds.raiseIfDue();
    runtime.moved.wake();
    if (!standing.isOutdated || runtime.partitions.size > 0) return again;
    this.#joined = false;
    return true;
  }

  async #join(): Promise<boolean> {
    const { runtime } = this;
    const { heartbeat } = runtime.shared;
    await this.registration.ensure();
    if (runtime.lease.id !== undefined) await heartbeat.leases.leave(runtime.lease);
    runtime.filter = runtime.wantedFilter;
    await this.filters.announce();
    if (runtime.stopped) return false;
    this.#joined = true;
    this.standing.update();
    heartbeat.leases.add(runtime.lease);
    heartbeat.add(this);
    return false;
  }

  async #adopt(me: string, ids: number[], inherited: ReadonlySet<number>): Promise<void> {
    const partitions = await adopt(this.runtime, this, me, ids, inherited);
    if (partitions.some(({ suspectUntil }) => suspectUntil > 0))
      this.#deliverer.guardNext = this.reader.waryEvents;
    if (partitions.some(({ holds, late }) => holds.size + late.size > 0)) this.rescue.ask();
    // What waited behind a hold of the last reading would leave the reader no room.
    this.#lanes.drain();
    this.reader.wake();
    this.runtime.shared.feed.wake();
  }

  /** A process that gets nowhere leaves its share to the others. */
  #checkProgress(): void {
    const { settings, shared, lease, calls, attempts } = this.runtime;
    const limit = settings.stalledAfter;
    const { size: stuck } = calls.stuck;
    // Giving partitions away is one of the chores, so without them the lease has to run out.
    lease.suspended = this.#chores.isOverdue(limit) && this.runtime.partitions.size > 0;
    const stalled =
      (this.reader.following && shared.feed.isOverdue(limit)) ||
      this.reader.loop.isOverdue(limit) ||
      performance.now() - attempts.stalledAt < limit ||
      (stuck > 0 && (stuck >= settings.concurrency || this.reader.full));
    if (stalled) this.standing.stall();
    this.standing.update();
  }
}
