import { SharedLoop } from '../delivery/shared-loop.js';
import { PARKED_JOBS } from '../inspection/jobs.js';
import { groupBy } from '../support/group-by.js';
import type { Shared } from './runtime.js';
import type { Worker } from './worker.js';

const LOOK_INTERVAL_MS = 1000;
/** A search reads every parked job, so where there are many it gets only this share of the time. */
const TIME_SHARE = 0.02;
const MAX_INTERVAL_MS = 30_000;
const ERROR_START = 100;

/**
 * Finds the jobs that other code has parked for want of a codec, with one query for all names. A
 * process that has no codecs could read none of them, and does not ask.
 */
export class Rescue extends SharedLoop<Worker> {
  #nextAt = 0;
  #lastSearch = Promise.resolve();
  /** On a store that tells of changes: whether there has been one since the last search. */
  #stale = true;

  constructor(private readonly shared: Shared) {
    const watched = shared.services.manager.database.backend.watchJobs !== undefined;
    super('rescue', {
      step: () => this.#step(),
      intervalOf: () => (watched && !this.#stale ? Infinity : LOOK_INTERVAL_MS),
    });
  }

  /** For a store that tells of changes to jobs. */
  changed(): void {
    if (this.#stale || this.shared.codecs.length === 0) return;
    this.#stale = true;
    this.wake();
  }

  /** One at a time, so that an older answer cannot replace a newer one. */
  search(): Promise<void> {
    const search = (): Promise<void> => this.#search([...this.members]);
    return (this.#lastSearch = this.#lastSearch.then(search, search));
  }

  async #search(workers: readonly Worker[]): Promise<void> {
    if (this.shared.codecs.length === 0 || workers.length === 0) return;
    const { database } = this.shared.services.manager;
    await database.ready();
    const name = { in: workers.map(({ runtime }) => runtime.settings.name) };
    const where = { name, ...PARKED_JOBS, error: { contains: ' codec ' } };
    const rows = await database.backend.control.select('jobs', where, { clip: ERROR_START });
    const byName = groupBy(rows, (row) => row.name);
    for (const worker of workers) {
      const { unreadable, runtime } = worker;
      await unreadable.judge(byName.get(runtime.settings.name) ?? []);
      if (unreadable.hasReadable) worker.ask('claim');
    }
  }

  async #step(): Promise<boolean> {
    const startedAt = performance.now();
    if (startedAt < this.#nextAt) return false;
    this.#stale = false;
    await this.search();
    const rest = Math.min((performance.now() - startedAt) / TIME_SHARE, MAX_INTERVAL_MS);
    if (this.shared.codecs.length > 0)
      this.#nextAt = startedAt + Math.max(rest, LOOK_INTERVAL_MS / 2);
    return false;
  }
}
