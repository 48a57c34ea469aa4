import type { Awaitable } from '../../support/async.js';
import { groupBy } from '../../support/group-by.js';
import {
  type JobOutlook,
  type JobQueue,
  type JobTable,
  type JobTally,
  replaced,
} from '../job-table.js';
import type { JobRow } from '../records.js';
import type { MemoryData, View, Writing } from './data.js';

export class MemoryJobs implements JobTable {
  constructor(
    private readonly data: MemoryData,
    private readonly view: () => View,
    private readonly writing: Writing,
  ) {}

  put(rows: readonly JobRow[]): Awaitable<void> {
    return this.writing((view) => {
      for (const row of rows) {
        const old = this.data.jobsAt(row.key, view).find(({ name }) => name === row.name);
        this.#store(view, old ? replaced(old, row, Date.now()) : row);
      }
    });
  }

  take(queue: JobQueue, owner: string, limit: number): Awaitable<JobRow[]> {
    return this.writing((view) => {
      const first = this.data.jobs.free(queue).slice(0, limit);
      const due = first.filter(({ runAt }) => (runAt as number) <= Date.now());
      const taken = due.map((row) => ({ ...row, owner, cancelled: 0 }));
      for (const row of taken) this.#store(view, row);
      return taken;
    });
  }

  outlook(queues: readonly JobQueue[]): JobOutlook[] {
    const { jobs } = this.data;
    return queues.map((queue) => ({
      now: Date.now(),
      dueIn: (jobs.free(queue)[0]?.runAt ?? Infinity) - Date.now(),
      taken: jobs.taken(queue.name) > 0,
    }));
  }

  tally(now: number, only: string | undefined): JobTally[] {
    const { data } = this;
    const all = data
      .table('jobs')
      .keys()
      .flatMap((key) => data.jobsAt(key, this.view()))
      .filter(({ name }) => name === (only ?? name));
    return [...groupBy(all, ({ name }) => name)].map(([name, rows]) => {
      const timed = rows.filter(({ runAt }) => runAt !== null);
      timed.sort((a, b) => (a.runAt as number) - (b.runAt as number));
      const due = timed.filter(({ runAt }) => (runAt as number) <= now);
      return {
        name,
        waiting: timed.length - due.length,
        due: due.filter(({ owner }) => owner === null).length,
        running: rows.filter(({ owner }) => owner !== null).length,
        parked: rows.filter(({ owner, runAt }) => owner === null && runAt === null).length,
        dueSince: due[0]?.runAt ?? null,
        nextRunAt: timed[due.length]?.runAt ?? null,
      };
    });
  }

  #store(view: View, row: JobRow): void {
    const others = this.data.jobsAt(row.key, view).filter(({ name }) => name !== row.name);
    const rows = [...others, row].map((each) => ({ ...each }));
    this.data.put(view, 'jobs', row.key, rows);
  }
}
