import type { EventMetadata } from '../../domain/event.js';
import type { DeliveryOptions } from '../delivery/policy.js';
import type { JobStatus } from '../inspection/jobs.js';
import type { DeliveryContext } from '../subscriptions/types.js';

export interface ScheduleOptions {
  /** Scheduling a key again replaces its job, and `cancel` finds it by this. */
  readonly key?: string | undefined;
  /** Milliseconds from the commit. With neither this nor `at`, the job is due at once. */
  readonly delay?: number | undefined;
  readonly at?: Date | undefined;
}

/** What a job's handler gets. */
export interface DueJob<Data = unknown> {
  /** The same at each attempt, and new at each `schedule` or turn of a recurring job. */
  readonly id: string;
  readonly key: string | undefined;
  readonly data: Data;
  readonly dueAt: Date;
  /** That of the unit which scheduled it. */
  readonly metadata: EventMetadata;
}

export type JobHandler<Data = unknown> = (job: DueJob<Data>, context: DeliveryContext) => unknown;

export interface HandleOptions extends DeliveryOptions {
  /** Runs the handler in a unit that also finishes the job, so its writes happen exactly once. */
  readonly transactional?: boolean;
}

export type Recurrence =
  | {
      /** Five fields, or six with the seconds first. */
      readonly cron: string;
      /** An IANA name. Default: UTC. */
      readonly timeZone?: string | undefined;
    }
  | {
      /** Milliseconds. */
      readonly every: number;
    };

/** Looks after the jobs of one name, whichever processes handle them. */
export interface JobControls {
  readonly name: string;
  status(): Promise<JobStatus>;
  /** Gives parked jobs fresh attempts: one by its key, or else all. Returns how many. */
  retryParked(key?: string): Promise<number>;
}

export interface JobWorker extends JobControls {
  /** Gives running handlers `timeout` ms (default 5,000), and leaves the rest to other processes. */
  stop(options?: { readonly timeout?: number }): Promise<void>;
}

export interface Job<Data = unknown> extends JobControls {
  /** Stores a job when the current unit commits. */
  schedule(data: Data, options?: ScheduleOptions): void;
  /** Drops the job with this key, if there is one, when the current unit commits. */
  cancel(key: string): void;
  /** Runs the jobs of this name in this process, each at least once. */
  handle(handler: JobHandler<Data>, options?: HandleOptions): JobWorker;
}
