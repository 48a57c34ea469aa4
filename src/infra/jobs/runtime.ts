import { Attempts } from '../delivery/attempts.js';
import { Fenced } from '../delivery/errors.js';
import { HandlerCalls } from '../delivery/handler-calls.js';
import { Lease } from '../delivery/lease.js';
import type { Policy } from '../delivery/policy.js';
import { Troubles } from '../delivery/troubles.js';
import { Wakeup } from '../delivery/wakeup.js';
import { leaseNameOf } from '../inspection/jobs.js';
import type { JobQueue } from '../stores/job-table.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import type { Codec } from '../../domain/payload/codec.js';
import type { Database } from '../transaction/database/database.js';
import type { Scope } from '../transaction/state/scope.js';
import type { Services } from '../unit-of-work/services.js';
import { Floor } from './floor.js';
import { describeJob, givenKeyOf } from './job-row.js';
import { Overruns } from './overruns.js';
import { labelFor } from './recurrence.js';
import type { JobHandler } from './types.js';
import type { UnitJobs } from './unit-jobs.js';

/** A handler's options, checked and with the defaults filled in. */
export interface Settings extends Policy, JobQueue {
  readonly handler: JobHandler;
  readonly transactional: boolean;
  /** The stored text of a recurring job's schedule. */
  readonly recurrence: string | undefined;
}

/** What all the jobs of a unit of work share. */
export interface Shared {
  readonly services: Services;
  readonly codecs: readonly Codec[];
  jobsOf(scope: Scope): UnitJobs;
  /** Brings the next look at the table forward. */
  poll(): void;
}

/** What the parts of one job's worker share. */
export class Runtime {
  readonly stopping = new AbortController();
  /** Wakes when a handler has returned, or an outcome is stored. */
  readonly moved = new Wakeup();
  /** The jobs that it has claimed, until their outcome is stored. */
  readonly held = new Set<JobRow>();
  /** Those whose handlers have returned, and whose commits have long been waiting for the job's row. */
  readonly heldUp = new Set<JobRow>();
  /** The ids of the workers of its name, as last seen. */
  peers: readonly string[] = [];
  readonly database: Database;
  readonly control: Session;
  readonly floor: Floor;
  readonly lease: Lease;
  readonly troubles: Troubles;
  readonly attempts: Attempts;
  readonly calls: HandlerCalls<JobRow>;
  readonly overruns: Overruns;
  #claims = 0;

  constructor(
    readonly shared: Shared,
    readonly settings: Settings,
  ) {
    const { manager } = shared.services;
    const { signal } = this.stopping;
    const terms = {
      name: leaseNameOf(settings.name),
      duration: settings.lease,
      label: () => labelFor(settings.recurrence),
      lost: () => this.calls.dismiss(new Fenced()),
    };
    this.database = manager.database;
    this.control = manager.database.backend.control;
    this.floor = new Floor(settings);
    this.overruns = new Overruns(settings.timeout);
    this.lease = new Lease(terms, 'active');
    this.troubles = new Troubles(manager.activity, (error) => this.report(error));
    this.attempts = new Attempts(manager.database, settings, this.troubles, signal);
    this.calls = new HandlerCalls(manager, settings, signal, {
      describe: (row) => `The handler of ${describeJob(row)}`,
      report: (row, error) => this.report(error, row),
    });
  }

  get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  /** An owner that is used once, so that no late write of one claim can touch the next. */
  newOwner(): string {
    return `${this.lease.id}#${++this.#claims}`;
  }

  /** Whether other processes may have taken a job over that it has claimed. */
  mayHaveLost(row: JobRow): boolean {
    return this.lease.id !== workerOf(row) || !this.lease.isValid();
  }

  /** After a write that may have freed a job which has been due for long. */
  lookAgain(): void {
    this.floor.drop();
    this.shared.poll();
  }

  report(error: unknown, row?: JobRow): void {
    const job = { name: this.settings.name, ...(row && { id: row.id, key: givenKeyOf(row) }) };
    this.shared.services.manager.reporter.error(error, { source: 'job', job });
  }
}

/** The id of the worker that has claimed a job. */
export function workerOf({ owner }: JobRow): string {
  return owner?.slice(0, owner.lastIndexOf('#')) ?? '';
}
