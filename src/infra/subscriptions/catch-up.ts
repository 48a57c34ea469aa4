import { labelOf } from '../delivery/labels.js';
import { keyOf } from '../delivery/notes.js';
import { reachedBefore } from '../inspection/reached.js';
import type { HoldRow, PartitionRow, Where } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { stoppedBy } from './errors.js';
import { streamOf } from './partition.js';
import type { ReplayOptions } from './types.js';
import type { Worker } from './worker.js';

const MAX_ERROR_SHOWN = 500;

/** One wait for all that was committed before it began to be handled or parked. */
export class CatchUp {
  #total: number | undefined;
  #done: number | undefined;
  #wentBack: Error | undefined;

  /** @param goal `due` does not wait for a backoff, nor for what only other code can handle. */
  constructor(
    private readonly worker: Worker,
    private readonly goal: 'all' | 'due',
    private readonly onProgress?: ReplayOptions['onProgress'],
  ) {}

  /** How far it has come, for a message. */
  get state(): string {
    const { isAhead, isSuperseded, storedVersion = 0 } = this.worker.runtime;
    if (isAhead) return `version ${storedVersion} had not been reset yet`;
    if (isSuperseded) return `this process stands by, for one with version ${storedVersion}`;
    if (this.#done === undefined) return 'it had not got as far as reading its progress';
    return `it was at position ${this.#done} of ${this.#total ?? 0}`;
  }

  async check(): Promise<boolean> {
    const { runtime, filters, standing, rescue, rewinds, rebuildProgress } = this.worker;
    const { log, lease } = runtime;
    await this.worker.registered();
    if (this.#total === undefined || this.#wentBack !== log.wentBack) {
      // A log that has gone back may never grow to where it ended before.
      this.#total = Math.min(await log.end(), this.#total ?? Infinity);
      this.#wentBack = log.wentBack;
      log.wakeup.wake();
    }
    const total = this.#total;
    if (!runtime.stopped && (lease.id === undefined || standing.isOutdated)) return false;
    if (!filters.isRead) await filters.refresh();
    if (runtime.isAhead && rewinds.refusal) throw rewinds.refusal;
    if (runtime.isAhead) return false;
    if (runtime.isSuperseded && this.goal === 'due') return true;
    const obstacle = runtime.inLogOrder ? await this.#obstacle(total) : undefined;
    if (obstacle && this.goal === 'due') return true;
    if (obstacle) throw stoppedBy(runtime.settings.name, obstacle);

    const here = this.#savedHere(total);
    if (here < total && !this.onProgress) {
      // In log order, what lies behind a hold waits for it.
      if (runtime.inLogOrder) await this.#startDueHolds();
      this.#done = here;
      return false;
    }
    // In this order: a hold is stored before its partition moves past it.
    const { done, settled } = await this.#position(total);
    if (done !== this.#done) this.onProgress?.({ done, total });
    this.#done = done;
    if (done < total || !settled) return false;
    // And in this: a rescued event is due as it stops being parked.
    if (!runtime.stopped && (await rescue.isExpected(total))) {
      runtime.chores.wake();
      return false;
    }
    if (await this.#hasDueHolds(total)) {
      await this.#startDueHolds();
      return false;
    }
    // The last event may have been parked since the first look.
    if (runtime.inLogOrder && this.goal === 'all' && (await this.#obstacle(total))) return false;
    if (rebuildProgress.isDue) await rebuildProgress.tell();
    return true;
  }

  /** How far this process's own partitions are stored. Has them saved once they have all arrived. */
  #savedHere(total: number): number {
    const { runtime, reader, saver } = this.worker;
    reader.updatePartitions();
    const unsaved = runtime.working.filter(({ saved }) => saved < total);
    if (unsaved.length > 0 && unsaved.every(({ safe }) => safe >= total)) {
      saver.saveAllNext();
      runtime.chores.wake();
    }
    return Math.min(total, ...unsaved.map(({ saved }) => saved));
  }

  /** `settled` is false while a process with fewer types still has partitions to give to this one. */
  async #position(total: number): Promise<{ done: number; settled: boolean }> {
    const { runtime, filters, standing } = this.worker;
    const { control, settings, filter, lease } = runtime;
    const { history } = filters;
    const rows = await filters.positions();
    const own = rows.filter(({ subscription }) => subscription === settings.name);
    const coverages = history.coverage(rows);
    const types = history.typesOf(filter);
    const reached = ({ partition }: PartitionRow): number =>
      Math.min(...types.map((type) => coverages.get(partition)?.through(type) ?? 0));
    const settled =
      runtime.stopped ||
      standing.isCovered ||
      !own.some(({ owner }) => {
        const theirs = owner === null ? filter : history.ofWorker(owner);
        return !theirs.covers(filter) && filter.covers(theirs);
      });

    const behind = own.filter((row) => reached(row) < total);
    const elsewhere = behind.every(({ owner }) => owner && owner !== lease.id && labelOf(owner));
    if (behind.length === 0 || !elsewhere)
      return { done: Math.min(total, ...behind.map(reached)), settled };
    const done = await reachedBefore(control, history.ahead(filter, coverages, total), total);
    return { done, settled };
  }

  /** In log order, the hold that keeps the projection from `total`, if it is not about to be tried. */
  async #obstacle(total: number): Promise<HoldRow | undefined> {
    const { runtime, rescue } = this.worker;
    const { working, control } = runtime;
    if (working.length > 0 && working.every(({ heldAt }) => heldAt > total)) return undefined;
    const [first] = await this.#holds({ position: { lte: total } }, MAX_ERROR_SHOWN);
    if (!first) return undefined;
    if (first.retryAt === null) {
      if (runtime.stopped || !(await rescue.isExpected(total))) {
        // It may have been rescued between the two questions.
        const parked = { ...keyOf(first), retryAt: null };
        return (await control.count('holds', parked)) > 0 ? first : undefined;
      }
      runtime.chores.wake();
      return undefined;
    }
    return first.retryAt > (await this.#horizon()) ? first : undefined;
  }

  /** The clock may have been set past their time, as a test does. */
  async #startDueHolds(): Promise<void> {
    const { runtime, holds } = this.worker;
    if (this.goal === 'due') holds.startDue(await runtime.control.now());
  }

  async #hasDueHolds(total: number): Promise<boolean> {
    const { runtime, filters } = this.worker;
    const horizon = await this.#horizon();
    const position = { lte: total };
    const due = { position, retryAt: { gt: -1, lte: horizon } };
    if (filters.history.entries.length === 0)
      return (
        (await runtime.control.count('holds', { subscription: runtime.settings.name, ...due })) > 0
      );
    // What waits behind a parked late event is not due, whatever its row says.
    const streams = groupBy(await this.#holds(due, 0), streamOf);
    return [...streams.values()].some(([first]) => (first?.retryAt ?? Infinity) <= horizon);
  }

  /** The late holds up to a position, in order, and then its own that meet the whole condition. */
  async #holds(where: Where<HoldRow>, clip: number): Promise<HoldRow[]> {
    const { control, filter } = this.worker.runtime;
    const { notes, entries } = this.worker.filters.history;
    const [own, late] = notes.holdNames;
    const selection = { orderBy: 'position', clip } as const;
    const taken = { subscription: late, position: where.position, eventType: filter.where.type };
    return [
      ...(entries.length > 0 ? await control.select('holds', taken, selection) : []),
      ...(await control.select('holds', { ...where, subscription: own }, selection)),
    ];
  }

  /** It waits for the retries up to this time. */
  async #horizon(): Promise<number> {
    return this.goal === 'all' ? Number.MAX_SAFE_INTEGER : this.worker.runtime.control.now();
  }
}
