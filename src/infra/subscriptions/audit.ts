import { UNPARKED } from '../delivery/parking.js';
import type { HoldRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { Filters } from './filters.js';
import type { Holds } from './holds.js';
import { type Partition, streamOf } from './partition.js';
import type { Runtime } from './runtime.js';

/** The more subscriptions a process has, the less often each is audited. */
const MS_PER_SUBSCRIPTION = 1500;
/** Audits take at most about this much of the time, however many holds there are. */
const MAX_SHARE = 0.02;
const MAX_INTERVAL_FOR_COST_MS = 60_000;

/**
 * Compares what this process believes of its partitions with what is stored, now and then. Writes
 * are refused if the two differ, but an idle partition makes none, and would stay wrong for good.
 */
export class Audit {
  #lastAt = performance.now();
  /** Of the last two, since one may only have met a slow moment. */
  #costs = [0, 0];

  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
    private readonly holds: Holds,
  ) {}

  get isDue(): boolean {
    const { settings, shared, stopped } = this.runtime;
    const interval = Math.max(
      settings.lease / 2,
      shared.feed.members.size * MS_PER_SUBSCRIPTION,
      Math.min(Math.min(...this.#costs) / MAX_SHARE, MAX_INTERVAL_FOR_COST_MS),
    );
    return !stopped && performance.now() - this.#lastAt > interval;
  }

  /** Gives up the partitions that differ, so that they are read again. */
  async run(): Promise<void> {
    const { runtime, filters } = this;
    const startedAt = performance.now();
    await filters.refresh();
    const before = runtime.working
      .filter(({ running }) => running === 0)
      .map((partition) => ({ partition, stored: partition.stored, runs: partition.runs }));
    if (before.length > 0) {
      const positions = groupBy(await filters.positions(), (row) => row.partition);
      const holds = groupBy(await this.#storedHolds(), (row) => row.partition);
      for (const { partition, stored, runs } of before) {
        // What has run in the meantime has had its own writes checked.
        if (partition.runs !== runs) continue;
        const name = partition.filterProgress ?? runtime.settings.name;
        const row = positions.get(partition.id)?.find((each) => each.subscription === name);
        const sound = row && row.position >= stored && hasHolds(partition, holds.get(partition.id));
        if (!sound) partition.distrust();
      }
      if (holds.size > 0) this.holds.startDue(await runtime.control.now());
    }
    this.#lastAt = performance.now();
    this.#costs = [this.#lastAt - startedAt, this.#costs[0] as number];
  }

  async #storedHolds(): Promise<HoldRow[]> {
    const { control, filter } = this.runtime;
    const { notes, entries } = this.filters.history;
    const [own, late] = notes.holdNames;
    const rows = await control.select('holds', { subscription: own }, { clip: 0 });
    if (entries.length === 0) return rows;
    const taken = { subscription: late, eventType: filter.where.type };
    return rows.concat(await control.select('holds', taken, { clip: 0 }));
  }
}

function hasHolds({ holds, late }: Partition, stored: readonly HoldRow[] = []): boolean {
  const known = [...holds.values(), ...[...late.values()].flat()].map(({ row }) => row);
  if (known.length !== stored.length) return false;
  const keyOf = (row: HoldRow): string => `${row.subscription}\0${streamOf(row)}`;
  const byKey = new Map(stored.map((row) => [keyOf(row), row]));
  return known.every((row) => {
    const { version, retryAt } = byKey.get(keyOf(row)) ?? {};
    // An operator has just retried or skipped it, which is about to be noticed.
    if (retryAt === UNPARKED.retryAt && row.retryAt === null) return true;
    return version === row.version && (retryAt === null) === (row.retryAt === null);
  });
}
