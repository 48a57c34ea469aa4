import { PARTITIONS } from '../events/envelope.js';
import type { HoldRow, WorkerRow } from '../stores/records.js';
import { claim } from './claim.js';
import type { Delivery } from './delivery.js';
import { type Hold, Partition, streamOf } from './partition.js';
import type { Registration } from './registration.js';
import type { Runtime } from './runtime.js';

/**
 * Keeps this process's share of the partitions. Every step is one conditional statement, so that
 * processes need no lock to agree.
 */
export class Ownership {
  readonly partitions = new Map<number, Partition>();

  constructor(
    private readonly runtime: Runtime,
    private readonly registration: Registration,
    private readonly delivery: Delivery,
  ) {}

  get working(): Partition[] {
    return [...this.partitions.values()].filter(({ state }) => state === 'working');
  }

  stopAll(state: 'leaving' | 'gone'): void {
    for (const partition of this.partitions.values()) partition.stop(state);
  }

  /** One round of giving and taking. Returns whether another should follow at once. */
  async rebalance(): Promise<boolean> {
    const { control, settings, lease } = this.runtime;
    const subscription = settings.name;
    const me = lease.id;
    if (me === undefined) return false;
    // In this order: an owner missing from the later read has surely been evicted.
    const rows = await control.select('partitions', { subscription });
    const workers = await control.select('workers', { subscription });
    // It was deleted while this process was silent.
    if (rows.length < PARTITIONS && !this.runtime.stopped) await this.registration.store();
    if (await this.#evictExpired(workers)) return true;

    const share = this.#shareOf(me, workers);
    const members = new Set(workers.map(({ id }) => id));
    const adopt: number[] = [];
    const release: number[] = [];
    const claims = new Map<string | null, number[]>();
    for (const row of rows) {
      const local = this.partitions.get(row.partition);
      if (local && (row.owner !== me || local.owner !== me)) local.stop('gone');
      if (!share(row.partition)) local?.stop('leaving');
      if (local?.state === 'working' || local?.running) continue;
      if (local) await this.#letGo(local);
      if (row.owner !== me) {
        const free = row.owner === null || !members.has(row.owner);
        if (free && share(row.partition))
          claims.set(row.owner, [...(claims.get(row.owner) ?? []), row.partition]);
      } else {
        (share(row.partition) ? adopt : release).push(row.partition);
      }
    }
    if (release.length > 0)
      await control.update(
        'partitions',
        { subscription, partition: { in: release }, owner: me },
        { owner: null },
      );
    if (adopt.length > 0) await this.#adopt(me, adopt);
    let claimed = 0;
    for (const [owner, ids] of claims) claimed += await claim(this.runtime, me, owner, ids);
    return claimed > 0;
  }

  /** Stores progress in at most two statements: the idle partitions, and the least of the rest. */
  async save(): Promise<void> {
    const { progress, control } = this.runtime;
    const live = [...this.partitions.values()].filter(({ state }) => state !== 'gone');
    const groups = [true, false].map((idle) =>
      live.filter(({ open }) => (open.size === 0) === idle),
    );
    const targets = groups.map((group) => Math.min(...group.map(({ safe }) => safe)));
    for (const [index, group] of groups.entries())
      await progress.save(control, group, targets[index] as number);
  }

  /** Picks up what `retryParked` and `skipParked` have done, in this process or another. */
  async resumeUnparked(): Promise<void> {
    const { control, settings } = this.runtime;
    const parked = new Map<string, [Partition, Hold]>();
    for (const partition of this.working) {
      for (const [stream, hold] of partition.holds)
        if (hold.row.retryAt === null) parked.set(stream, [partition, hold]);
    }
    if (parked.size === 0) return;
    for (const row of await control.select('holds', { subscription: settings.name, retryAt: 0 })) {
      const [partition, hold] = parked.get(streamOf(row)) ?? [];
      if (!partition || !hold) continue;
      hold.row = row;
      this.delivery.schedule(partition, hold, 0);
    }
  }

  /** Partitions are dealt out in turn among the active workers. During a replay nobody has any. */
  #shareOf(me: string, workers: readonly WorkerRow[]): (partition: number) => boolean {
    const active = workers
      .filter(({ role }) => role === 'active')
      .map(({ id }) => id)
      .sort();
    const paused =
      this.runtime.lease.role !== 'active' || workers.some(({ role }) => role === 'replaying');
    return (partition) => !paused && active[partition % active.length] === me;
  }

  async #evictExpired(workers: readonly WorkerRow[]): Promise<boolean> {
    const { control, settings, lease } = this.runtime;
    if (workers.length < 2 || !lease.mayEvict) return false;
    const now = await control.now();
    if (!workers.some(({ expiresAt }) => expiresAt <= now)) return false;
    return (
      (await control.delete('workers', { subscription: settings.name, expiresAt: { lte: now } })) >
      0
    );
  }

  async #letGo(partition: Partition): Promise<void> {
    const { progress, control } = this.runtime;
    if (partition.state === 'leaving' && partition.safe > partition.saved) {
      // Together with all that have come just as far, to save statements.
      const alike = [...this.partitions.values()].filter(
        (other) => other.state !== 'gone' && other.safe === partition.safe,
      );
      await progress.save(control, alike, partition.safe);
    }
    partition.stop('gone');
    this.partitions.delete(partition.id);
  }

  async #adopt(me: string, ids: readonly number[]): Promise<void> {
    const { control, settings, lease, log } = this.runtime;
    const where = { subscription: settings.name, partition: { in: ids } };
    // Read again: since the round began, progress may have been stored, or a replay have rewound it.
    const rows = await control.select('partitions', { ...where, owner: me });
    const holds = await control.select('holds', where);
    const now = holds.length > 0 ? await control.now() : 0;
    if (lease.id !== me || lease.role !== 'active') return;
    for (const row of rows)
      this.partitions.set(row.partition, new Partition(row.partition, me, row.position));
    for (const row of holds) this.#restore(row, now);
    log.bell.ring();
  }

  #restore(row: HoldRow, now: number): void {
    const partition = this.partitions.get(row.partition);
    if (!partition) return;
    const hold = { row, through: Math.max(partition.saved, row.position) };
    partition.holds.set(streamOf(row), hold);
    if (row.retryAt !== null)
      this.delivery.schedule(partition, hold, Math.max(0, row.retryAt - now));
  }
}
