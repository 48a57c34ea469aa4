import { isReleaseOne } from '../delivery/labels.js';
import { PARTITIONS } from '../events/envelope.js';
import { REAL_PARTITIONS } from '../log/projection-rows.js';
import type { WorkerRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { claim } from './claim.js';
import type { Filters } from './filters.js';
import type { Partition } from './partition.js';
import type { Registration } from './registration.js';
import type { Runtime } from './runtime.js';
import type { Standing } from './standing.js';
import { teamOf } from './team.js';

/** @param inherited Those among them whose last owner did not let go. */
export type Adopt = (me: string, ids: number[], inherited: ReadonlySet<number>) => Promise<void>;

/**
 * Keeps this process's share of the partitions. Every step is one conditional statement, so that
 * processes need no lock to agree.
 */
export class Ownership {
  /** The workers among which it last found nothing to give or take. */
  #settledAmong: string | undefined;
  /** And whether it wanted work then. */
  #wantedWork = false;
  #knownWorkers = '';
  readonly #inherited = new Set<number>();

  constructor(
    private readonly runtime: Runtime,
    private readonly registration: Registration,
    private readonly filters: Filters,
    private readonly standing: Standing,
    private readonly adopt: Adopt,
  ) {}

  /** While it is, no query is spent on it. */
  get isSettled(): boolean {
    if (this.#settledAmong === undefined || this.#wantedWork !== this.standing.wantsWork)
      return false;
    for (const { state } of this.runtime.partitions.values()) if (state !== 'working') return false;
    return true;
  }

  /** Makes it look again, though it has seen no change. */
  unsettle(): void {
    this.#settledAmong = undefined;
  }

  observe(workers: readonly WorkerRow[], now: number): void {
    const expired = workers.length > 1 && workers.some(({ expiresAt }) => expiresAt <= now);
    if (expired || this.#settledAmong !== rolesOf(workers)) this.#settledAmong = undefined;
  }

  /** One round of giving and taking. Returns whether another should follow at once. */
  async rebalance(): Promise<boolean> {
    const { control, settings, lease, partitions, inLogOrder } = this.runtime;
    const subscription = settings.name;
    const me = lease.id;
    this.#settledAmong = undefined;
    if (me === undefined) return false;
    // In this order: an owner missing from the later read has surely been evicted.
    const rows = await control.select('partitions', { subscription, partition: REAL_PARTITIONS });
    const workers = await control.select('workers', { subscription });
    // It was deleted while this process was silent.
    if (rows.length < PARTITIONS && !this.runtime.stopped) await this.registration.store();
    if (await this.runtime.shared.heartbeat.leases.evictExpired(lease, workers)) return true;

    const { ids, takesTurns } = await this.#team(workers);
    this.#wantedWork = this.standing.wantsWork;
    // In log order it has all the partitions from one reading, or none.
    if (inLogOrder && this.runtime.working.length < PARTITIONS)
      this.runtime.stopPartitions('leaving');
    const isMine = (id: number): boolean => this.standing.wantsWork && ids[id % ids.length] === me;
    const members = new Set(workers.map(({ id }) => id));
    const adopt: number[] = [];
    const release: number[] = [];
    const free = [];
    let settled = rows.length === PARTITIONS && !takesTurns;
    for (const row of rows) {
      const { partition: id, owner } = row;
      const local = partitions.get(id);
      if (local && (owner !== me || local.owner !== me)) local.stop('gone');
      if (local && (!isMine(id) || this.filters.isMisattributed(local))) local.stop('leaving');
      settled &&= isMine(id) ? owner === me : owner !== me;
      if (local?.state === 'working' || local?.running) continue;
      if (local) await this.#letGo(local);
      if (owner === me) (isMine(id) ? adopt : release).push(id);
      else if (isMine(id) && (owner === null || !members.has(owner))) free.push(row);
    }
    if (release.length > 0) {
      const own = { subscription, partition: { in: release }, owner: me };
      await control.update('partitions', own, { owner: null });
    }
    const adopted = inLogOrder && adopt.length < PARTITIONS ? [] : adopt;
    if (adopted.length > 0) await this.adopt(me, adopted, this.#inherited);
    for (const id of [...adopted, ...release]) this.#inherited.delete(id);
    let claimed = 0;
    for (const [owner, group] of groupBy(free, (row) => row.owner)) {
      const wanted = group.map(({ partition }) => partition);
      if (owner !== null) for (const id of wanted) this.#inherited.add(id);
      claimed += (await claim(this.runtime, me, owner, wanted)).length;
    }
    // With another id, it has been evicted meanwhile, and has worked out another's share.
    if (settled && lease.id === me && adopt.every((id) => partitions.has(id)))
      this.#settledAmong = rolesOf(workers);
    return claimed > 0;
  }

  async #team(workers: readonly WorkerRow[]) {
    const { filters, standing, runtime } = this;
    const known = workers
      .map(({ id }) => id)
      .sort()
      .join();
    // A newcomer may have brought a filter, and any process a projection's next version.
    const outdated = known !== this.#knownWorkers || runtime.kind === 'projection';
    // Release 1 overwrites the base, so one that stops must still put its own filter on record.
    const matters = !runtime.stopped || workers.some(({ id }) => isReleaseOne(id));
    if (outdated && matters) await filters.refresh();
    this.#knownWorkers = known;
    const { now } = runtime.shared.heartbeat.leases;
    const peers = standing.peersAmong(workers);
    const team = teamOf(peers, (id) => filters.history.ofWorker(id), now);
    await standing.takePlace(peers, team);
    return team;
  }

  async #letGo(partition: Partition): Promise<void> {
    const { progress, control, partitions } = this.runtime;
    const isUnsaved = (): boolean =>
      partition.state === 'leaving' && partition.safe > partition.saved;
    if (isUnsaved() && !partition.isDistrusted) {
      // Together with all that have come just as far, to save statements.
      const alike = [...partitions.values()].filter(
        (other) => other.state !== 'gone' && !other.isDistrusted && other.safe === partition.safe,
      );
      await progress.save(control, alike, partition.safe);
    }
    if (isUnsaved() && partition.isDistrusted) {
      const { position, landmark } = partition.proven;
      await progress.save(control, [partition], position, landmark);
    }
    if (this.filters.isMisattributed(partition)) await this.filters.attribute(partition);
    partition.stop('gone');
    partitions.delete(partition.id);
  }
}

function rolesOf(workers: readonly WorkerRow[]): string {
  return workers
    .map(({ id, role }) => `${id} ${role}`)
    .sort()
    .join();
}
