import { labelOf } from '../delivery/labels.js';
import type { PartitionRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { streamOf } from './partition.js';
import type { ReplayOptions } from './types.js';
import type { Worker } from './worker.js';

/** One wait for all that was committed before it began to be handled or parked. */
export class CatchUp {
  #total: number | undefined;
  #done: number | undefined;

  constructor(
    private readonly worker: Worker,
    private readonly onProgress?: ReplayOptions['onProgress'],
  ) {}

  /** How far it has come, for a message. */
  get state(): string {
    if (this.#done === undefined) return 'it had not got as far as reading its progress';
    return `it was at position ${this.#done} of ${this.#total ?? 0}`;
  }

  async check(): Promise<boolean> {
    const { runtime, registration, filters, standing, rescue } = this.worker;
    const { log, lease } = runtime;
    await registration.ensure();
    if (this.#total === undefined) {
      this.#total = await log.end();
      log.wakeup.wake();
    }
    const total = this.#total;
    if (!runtime.stopped && (lease.id === undefined || standing.isOutdated)) return false;
    if (!filters.isRead) await filters.refresh();

    const here = this.#savedHere(total);
    if (here < total && !this.onProgress) {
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
    return !(await this.#hasDueHolds(total));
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
    const names = [settings.name, ...history.progressNames];
    const rows = await control.select('partitions', { subscription: { in: names } });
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
    // Other processes are in no hurry to store that they have passed events of no use to them.
    let done = total;
    for (const where of history.ahead(filter, coverages, total)) {
      const [first] = await control.select('events', where, {
        orderBy: 'position',
        limit: 1,
        clip: 0,
      });
      if (first) done = Math.min(done, (first.position as number) - 1);
    }
    return { done, settled };
  }

  async #hasDueHolds(total: number): Promise<boolean> {
    const { control, filter } = this.worker.runtime;
    const { notes, entries } = this.worker.filters.history;
    const [own, late] = notes.holdNames;
    const position = { lte: total };
    const due = { subscription: own, position, retryAt: { gt: -1 } };
    if (entries.length === 0) return (await control.count('holds', due)) > 0;
    // What waits behind a parked late event is not due, whatever its row says.
    const where = { subscription: late, position, eventType: filter.where.type };
    const rows = [
      ...(await control.select('holds', where, { orderBy: 'position', clip: 0 })),
      ...(await control.select('holds', due, { clip: 0 })),
    ];
    return [...groupBy(rows, streamOf).values()].some(([first]) => first?.retryAt !== null);
  }
}
