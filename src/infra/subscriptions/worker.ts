import { PARTITIONS } from '../events/envelope.js';
import { settlesWithin } from '../support/async.js';
import type { WorkerRole } from '../stores/records.js';
import { Bell } from './bell.js';
import { Delivery } from './delivery.js';
import { Lanes } from './lanes.js';
import { Pager } from './log.js';
import { Ownership } from './ownership.js';
import { type Item, streamOf } from './partition.js';
import { Registration } from './registration.js';
import type { Runtime } from './runtime.js';

/** Reading goes on while fewer events than this wait in memory. */
const READ_AHEAD = 500;
const MAX_WAITING_CHARACTERS = 16 * 1024 * 1024;
const PAGE_BESIDE_UNITS = 128;
const CHORE_INTERVAL_MS = 200;
const RETRY_MS = 250;
const ROLL_BACK_MS = 200;
const HAND_OVER_MS = 2000;

/** One process's part in a subscription: three loops, for its lease, its share and the log. */
export class Worker {
  readonly registration: Registration;
  readonly ownership: Ownership;
  readonly #lanes: Lanes<Item>;
  readonly #room = new Bell();
  readonly #renewal = new Bell();
  #waitingForRoom = false;
  #window = READ_AHEAD;
  #over = false;
  #deadline = Infinity;
  #lastHead = -1;
  #loops: Promise<unknown> = Promise.resolve();

  constructor(private readonly runtime: Runtime) {
    const { settings, pacer } = runtime;
    const delivery = new Delivery(runtime, (item) => {
      this.#lanes.add(item);
      this.#lanes.drain();
    });
    this.#lanes = new Lanes<Item>(settings.concurrency, pacer, {
      // A transaction stores its partition's position, so there a partition is one lane.
      laneOf: ({ partition, row, hold }) =>
        settings.transactional ? partition.id : streamOf(row ?? hold.row),
      run: (item, now) => delivery.run(item, now),
      progressed: () => {
        if (this.#waitingForRoom && this.#lanes.size < this.#window) this.#room.ring();
        if (this.#lanes.size === 0 || runtime.stopped) runtime.moved.ring();
      },
    });
    this.registration = new Registration(runtime);
    this.ownership = new Ownership(runtime, this.registration, delivery);
  }

  start(): void {
    const { chores, log, settings } = this.runtime;
    const pager = new Pager(log.gateway);
    this.#loops = Promise.all([
      this.#repeat('lease', this.#renewal, settings.lease / 4, () => this.#keepLease()),
      this.#repeat('chores', chores, Math.min(CHORE_INTERVAL_MS, settings.lease / 5), () =>
        this.#doChores(),
      ),
      this.#repeat('read', log.bell, settings.pollInterval, () => this.#read(pager)),
    ]);
  }

  /** Resolves once the other processes can see it. */
  async setRole(role: WorkerRole): Promise<void> {
    const { lease, chores } = this.runtime;
    if (lease.role !== 'leaving') lease.role = role;
    if (role !== 'active') this.ownership.stopAll('leaving');
    try {
      await this.#renew();
    } finally {
      chores.ring();
    }
  }

  /** Sets the time that `stop` gives running handlers, unless they have less already. */
  limit(timeout: number): void {
    this.#deadline = Math.min(this.#deadline, performance.now() + timeout);
    this.runtime.moved.ring();
  }

  /**
   * Lets handlers finish, stores the progress and hands over. A hung handler's share stays leased,
   * and its unit stays open: rolled back, it would let a later `run` of that handler commit alone.
   */
  async stop(): Promise<void> {
    const { lease, stopping, moved, chores, log } = this.runtime;
    lease.role = 'leaving';
    this.ownership.stopAll('leaving');
    stopping.abort();
    this.#room.ring();
    if (this.#lanes.running > 0) this.#renewal.ring();
    await this.#handlersDone(() => this.#deadline);
    this.#over = true;
    for (const bell of [this.#renewal, chores, log.bell, moved]) bell.ring();
    await settlesWithin(this.#handOver(), HAND_OVER_MS);
    this.ownership.stopAll('gone');
    this.registration.cancel();
  }

  async #handlersDone(deadline: () => number): Promise<void> {
    const { moved } = this.runtime;
    while (this.#lanes.running > 0 && performance.now() < deadline())
      await moved.wait(moved.mark(), deadline() - performance.now());
  }

  async #handOver(): Promise<void> {
    const { ambient, lease, settings } = this.runtime;
    const rolledBackBy = performance.now() + ROLL_BACK_MS;
    try {
      // `close` is rolling them back just now, and refuses whatever they do next.
      if (settings.transactional && ambient.activity.closing)
        await this.#handlersDone(() => rolledBackBy);
      await this.#loops;
      while (await this.ownership.rebalance());
      if (this.#lanes.running === 0) await lease.leave();
    } catch (error) {
      this.runtime.trouble('stop', error);
    }
  }

  /** `step` says whether to go round again without sleeping. */
  async #repeat(
    name: string,
    bell: Bell,
    interval: number,
    step: () => Promise<boolean>,
  ): Promise<void> {
    const { runtime } = this;
    const over = (): boolean => this.#over;
    while (!over()) {
      const mark = bell.mark();
      try {
        const again = await step();
        runtime.recovered(name);
        if (again) continue;
      } catch (error) {
        runtime.trouble(name, error);
        if (!over()) await bell.wait(bell.mark(), Math.min(interval, RETRY_MS));
        continue;
      }
      if (!over()) await bell.wait(mark, interval);
      await runtime.pacer.wakeUp();
    }
  }

  async #keepLease(): Promise<boolean> {
    await this.registration.ensure();
    await this.#renew();
    return this.runtime.lease.isStale;
  }

  async #renew(): Promise<void> {
    const { lease, chores } = this.runtime;
    const { id } = lease;
    await lease.renew(() => this.ownership.stopAll('gone'));
    if (lease.id !== id) chores.ring();
  }

  async #doChores(): Promise<boolean> {
    await this.ownership.save();
    const again = await this.ownership.rebalance();
    await this.ownership.resumeUnparked();
    this.runtime.moved.ring();
    return again;
  }

  async #read(pager: Pager): Promise<boolean> {
    const { log, pacer } = this.runtime;
    if (this.ownership.working.length === 0) return false;
    const head = await log.head();
    for (;;) {
      await this.#waitForRoom();
      const partitions = this.ownership.working;
      const after = Math.min(...partitions.map(({ read }) => read));
      if (after >= head.position) break;

      const mine =
        partitions.length < PARTITIONS ? { partition: { in: partitions.map(({ id }) => id) } } : {};
      const filter = { ...this.runtime.typeFilter(), ...mine };
      const { rows, end } = await pager.read(
        after,
        head.position,
        filter,
        pacer.contended ? PAGE_BESIDE_UNITS : undefined,
      );
      const byId = new Map(partitions.map((partition) => [partition.id, partition]));
      let characters = 1;
      for (const row of rows) {
        const partition = byId.get(row.partition);
        if (!partition || (row.position as number) <= partition.read) continue;
        characters += row.data.length;
        partition.open.add(row);
        this.#lanes.add({ partition, row });
      }
      for (const partition of partitions) partition.read = Math.max(partition.read, end);
      const wanted = Math.max(READ_AHEAD, this.runtime.settings.concurrency * 4);
      if (rows.length > 0)
        this.#window = Math.min(wanted, (MAX_WAITING_CHARACTERS * rows.length) / characters);
      this.#lanes.drain();
      if (end < head.position) await pacer.restIfDue();
    }
    // If the head stands still, the rest is locked, and asking again at once would only spin.
    const again = !head.complete && head.position > this.#lastHead;
    this.#lastHead = head.position;
    return again;
  }

  async #waitForRoom(): Promise<void> {
    this.#waitingForRoom = true;
    while (this.#lanes.size >= this.#window && !this.runtime.stopped) {
      await this.#room.wait(this.#room.mark(), CHORE_INTERVAL_MS);
    }
    this.#waitingForRoom = false;
  }
}
