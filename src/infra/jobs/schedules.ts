import { unlessTaken } from '../delivery/notes.js';
import { SharedLoop } from '../delivery/shared-loop.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow, WorkerRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { Database } from '../transaction/database/database.js';
import { newJobRow } from './job-row.js';
import { labelFor, nextOccurrence, PLAIN_LABEL, rescheduled } from './recurrence.js';
import type { Runtime } from './runtime.js';
import { claimOf } from './writes.js';

const REVIEW_MS = 1000;

/** One process's schedule for a recurring job. */
export class OwnSchedule {
  /** Whether the last review found another one stored, or none. */
  differs = true;
  /** A process that starts replaces even a schedule that is live, but only once. */
  #isNew = true;
  /** The workers that were there while another process's schedule, or this one, was stored. */
  #outvoted: readonly string[] = [];

  constructor(
    readonly runtime: Runtime,
    readonly data: string,
  ) {}

  get troubles(): Runtime['troubles'] {
    return this.runtime.troubles;
  }

  /** @param workers Those that were read after `row`, if it has another schedule. */
  async review(row: JobRow | undefined, workers: readonly WorkerRow[]): Promise<void> {
    const { control, settings, shared } = this.runtime;
    this.differs = row?.data !== this.data || row.runAt === null;
    if (!this.differs) {
      this.#isNew = false;
      this.#outvoted = this.runtime.peers;
      return;
    }
    if (this.runtime.stopped) return;
    if (!row) {
      const now = await control.now();
      const first = nextOccurrence({ data: this.data, dueAt: now }, now);
      const rows = [{ ...newJobRow(settings.name, RECURRING, this.data, ''), ...first }];
      await unlessTaken(async () => {
        await control.insert('jobs', rows);
        this.#isNew = this.differs = false;
      });
      shared.poll();
      return;
    }
    // A turn that is running is left alone, so that it is still there if the run is cut short.
    if (row.owner !== null) return;
    if (!this.#isNew && row.runAt !== null && this.#isLive(row.data, workers)) return;
    const unchanged = { ...claimOf(row), runAt: row.runAt };
    const set = rescheduled(row, this.data, await control.now());
    if ((await control.update('jobs', unchanged, set, 'unlessLocked')) === 0) return;
    this.#isNew = this.differs = false;
    this.runtime.lookAgain();
  }

  #isLive(data: string, workers: readonly WorkerRow[]): boolean {
    const ids = workers.map(({ id }) => id);
    if (ids.some((id) => id.endsWith(`-${labelFor(data)}`))) {
      this.#outvoted = ids;
      return true;
    }
    // A worker that does not say may have stored it, but only as it started.
    return ids.some((id) => id.endsWith(`-${PLAIN_LABEL}`) && !this.#outvoted.includes(id));
  }
}

/**
 * Keeps each stored schedule one that a live process has, with one query for all recurring jobs.
 * A schedule that is live is left alone, so two versions that run side by side do not take turns.
 */
export class Schedules extends SharedLoop<OwnSchedule> {
  constructor(private readonly database: Database) {
    const watched = database.backend.watchJobs !== undefined;
    super('schedule', {
      step: () => this.review([...this.members]).then(() => false),
      intervalOf: ({ differs }) => (watched && !differs ? Infinity : REVIEW_MS),
    });
  }

  async review(schedules: readonly OwnSchedule[]): Promise<void> {
    const { control } = this.database.backend;
    const nameOf = ({ runtime }: OwnSchedule): string => runtime.settings.name;
    const leaseOf = ({ runtime }: OwnSchedule): string => runtime.lease.terms.name;
    const where = { key: RECURRING, name: { in: schedules.map(nameOf) } };
    const rows = new Map((await control.select('jobs', where)).map((row) => [row.name, row]));
    const disputed = schedules.filter((own) => (rows.get(nameOf(own)) ?? own).data !== own.data);
    // In this order: a process joins before it stores its schedule.
    const live = { subscription: { in: disputed.map(leaseOf) }, role: 'active' } as const;
    const workers = disputed.length > 0 ? await control.select('workers', live) : [];
    const byLease = groupBy(workers, ({ subscription }) => subscription);
    for (const own of schedules)
      await own.review(rows.get(nameOf(own)), byLease.get(leaseOf(own)) ?? []);
  }
}
