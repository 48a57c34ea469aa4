import type { JobOutlook, JobQueue } from '../stores/job-table.js';

/** For a commit that is on its way, with a time from just before the search. */
const SLACK_MS = 2000;

/**
 * Where the search for due jobs starts. An old snapshot, such as a backup's, keeps an index entry for
 * every job that has finished since, and a search from the beginning has to pass them all.
 */
export class Floor {
  /** A new object at each change, so that a search can tell whether it is out of date. */
  queue: JobQueue;

  constructor(private readonly whole: JobQueue) {
    this.queue = whole;
  }

  /** For a job that may lie below it. */
  drop(): void {
    this.queue = { ...this.whole };
  }

  /** @param asked What `queue` was when the search began. */
  raise(asked: JobQueue, { now, dueIn }: JobOutlook): void {
    if (asked === this.queue)
      this.queue = { ...this.whole, after: now + Math.min(dueIn, 0) - SLACK_MS };
  }
}
