import { SharedLoop } from '../delivery/shared-loop.js';
import type { JobOutlook, JobQueue } from '../stores/job-table.js';
import type { Database } from '../transaction/database/database.js';
import type { Worker } from './worker.js';

/** Node's timers fire at once when given more. */
const MAX_SLEEP_MS = 2 ** 31 - 1;
/** Once whole searches take this long, they get only a share of the time, and the rest start at a floor. */
const SLOW_MS = 5;
const WHOLE_SEARCH_SHARE = 0.02;
const MAX_PARTIAL_MS = 30_000;

/** Asks when the next job is due, in one query for all the names that a process handles. */
export class Poll extends SharedLoop<Worker> {
  #lastCost = 0;
  #partialUntil = 0;

  constructor(private readonly database: Database) {
    const watched = database.backend.watchJobs !== undefined;
    super('poll', {
      step: () => this.#look(),
      intervalOf: ({ dueIn, runtime }) =>
        watched && dueIn === Infinity
          ? Infinity
          : Math.min(dueIn, watched ? MAX_SLEEP_MS : runtime.settings.pollInterval),
    });
  }

  async #look(): Promise<boolean> {
    await this.database.ready();
    const workers = [...this.members];
    const floors = workers.map(({ runtime }) => runtime.floor.queue);
    const startedAt = performance.now();
    const whole = startedAt >= this.#partialUntil;
    const outlooks = await this.database.backend.control.jobs.outlook(
      whole ? workers.map(({ runtime }) => runtime.settings) : floors,
    );
    const slow = !whole || this.#wasSlow(startedAt);
    for (const [index, worker] of workers.entries()) {
      const outlook = outlooks[index] as JobOutlook;
      const { floor } = worker.runtime;
      if (slow) floor.raise(floors[index] as JobQueue, outlook);
      else floor.drop();
      worker.hear(outlook, whole);
    }
    return false;
  }

  #wasSlow(startedAt: number): boolean {
    const cost = performance.now() - startedAt;
    // The less of two, because one may only have met a busy event loop.
    const usual = Math.min(cost, this.#lastCost);
    this.#lastCost = cost;
    if (usual < SLOW_MS) return false;
    this.#partialUntil = startedAt + Math.min(usual / WHOLE_SEARCH_SHARE, MAX_PARTIAL_MS);
    return true;
  }
}
