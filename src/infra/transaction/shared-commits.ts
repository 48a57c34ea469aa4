import timers from 'node:timers';
import { ConcurrencyError } from '../../domain/errors.js';
import { type Awaitable, ignore, isPromise, orElse } from '../support/async.js';
import { CommitOutcomeUnknownError } from '../support/errors.js';
import type { StoreTransaction } from '../stores/port.js';
import { Queue } from '../support/queue.js';
import type { EventRow } from '../stores/records.js';
import type { Gateway } from './gateway.js';
import type { Changes } from './participant.js';
import type { Failure } from './unit.js';

/** Taken at import, so that commits still happen in a test that fakes the timers. */
const nextTurn = timers.setImmediate;

const MAX_UNITS_PER_COMMIT = 256;
/** A second commit in flight keeps a server busy while this process prepares the next. */
const MAX_SERVER_COMMITS_IN_FLIGHT = 2;
/** After this long, a commit in flight no longer holds up the next one. */
const STALL_MS = 250;

/** `alone` means that nothing was written, and the unit should use a transaction of its own. */
export type SharedOutcome = 'committed' | 'alone' | Failure;

export interface Job {
  readonly changes: Changes;
  /** A job can be withdrawn only while it is `waiting`. */
  state: 'waiting' | 'taken' | 'settled';
  settle(outcome: SharedOutcome): void;
}

/** Commits together the units that reach their end without having begun a transaction. */
export class SharedCommits {
  readonly #waiting = new Queue<Job>();
  /** Jobs that could not be written together. They get a savepoint each, to find out whose fault it is. */
  #suspects: Job[] = [];
  #gathering = false;
  #inFlight = 0;
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(private readonly gateway: Gateway) {}

  submit(job: Job): void {
    this.#waiting.push(job);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#gathering || this.#waiting.length + this.#suspects.length === 0) return;
    if (this.#inFlight < (this.gateway.backend.singleWriter ? 1 : MAX_SERVER_COMMITS_IN_FLIGHT)) {
      this.#gather();
    } else {
      this.#stallTimer ??= setTimeout(() => {
        this.#gather();
      }, STALL_MS);
    }
  }

  /** Waits for the end of this turn of the event loop: all that finish in it share the commit. */
  #gather(): void {
    if (this.#stallTimer) clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
    this.#gathering = true;
    nextTurn(this.#start);
  }

  readonly #start = (): void => {
    this.#inFlight++;
    const done = orElse(() => {
      const tx = this.gateway.begin({ shared: true });
      return isPromise(tx)
        ? tx.then((begun) => this.#commit(begun), this.#failAll)
        : this.#commit(tx);
    }, this.#failAll);
    if (isPromise(done)) void done.then(this.#finish);
    else this.#finish();
  };

  readonly #finish = (): void => {
    this.#inFlight--;
    this.#schedule();
  };

  readonly #failAll = (error: unknown): void => {
    this.#gathering = false;
    for (const job of [...this.#suspects.splice(0).filter(take), ...this.#take(Infinity)])
      job.settle({ error });
  };

  /** Jobs are taken only now that the transaction is had, so a timeout can withdraw one till then. */
  #commit(tx: StoreTransaction): Awaitable<void> {
    const suspects = this.#suspects.splice(0).filter(take);
    const jobs = suspects.length > 0 ? suspects : this.#take(MAX_UNITS_PER_COMMIT);
    this.#gathering = false;
    this.#schedule();
    if (jobs.length === 0) return orElse(() => tx.rollback(), ignore);
    if (jobs === suspects) return commitWithSavepoints(tx, jobs);
    return jobs.every(({ changes }) => changes.onlyEvents)
      ? this.#commitEvents(tx, jobs)
      : this.#commitRows(tx, jobs);
  }

  async #commitRows(tx: StoreTransaction, jobs: readonly Job[]): Promise<void> {
    const compatible = withoutRivals(jobs);
    const all = compatible.map(({ changes }) => changes);
    let written: readonly Job[] = [];
    try {
      const leftOut = await (all[0] as Changes).writeTogether(tx.session, all);
      written = compatible.filter(({ changes }) => !leftOut.includes(changes));
    } catch {
      // Whose fault it was shows when each is written by itself.
    }
    const ended =
      written.length > 0 ? this.#commitEvents(tx, written) : orElse(() => tx.rollback(), ignore);
    if (isPromise(ended)) await ended;
    if (written.length < jobs.length)
      this.#suspect(
        jobs.filter((job) => !written.includes(job)),
        jobs.length,
      );
  }

  #commitEvents(tx: StoreTransaction, jobs: readonly Job[]): Awaitable<void> {
    const events: EventRow[] = [];
    for (const { changes } of jobs) for (const event of changes.events) events.push(event);
    const committed = (): void => {
      for (const job of jobs) job.settle('committed');
    };
    const refused = (error: unknown): void => {
      if (error instanceof CommitOutcomeUnknownError) for (const job of jobs) job.settle({ error });
      else this.#suspect(jobs, jobs.length);
    };
    try {
      const committing = events.length > 0 ? tx.commitEvents(events) : tx.commit();
      if (isPromise(committing)) return committing.then(committed, refused);
    } catch (error) {
      refused(error);
      return;
    }
    committed();
  }

  /** @param company How many were written together. */
  #suspect(jobs: readonly Job[], company: number): void {
    for (const job of jobs) {
      if (company === 1) job.settle('alone');
      // One whose unit has stopped waiting must not get a second try.
      else if (job.state === 'taken') this.#suspects.push(Object.assign(job, { state: 'waiting' }));
    }
  }

  #take(limit: number): Job[] {
    const jobs: Job[] = [];
    while (jobs.length < limit) {
      const job = this.#waiting.shift();
      if (!job) break;
      if (take(job)) jobs.push(job);
    }
    return jobs;
  }
}

function take(job: Job): boolean {
  if (job.state !== 'waiting') return false;
  job.state = 'taken';
  return true;
}

/** Of the jobs that write one aggregate, only the first. */
function withoutRivals(jobs: readonly Job[]): readonly Job[] {
  if (jobs.length === 1) return jobs;
  const locked = new Set<string>();
  return jobs.filter(({ changes: { locks } }) => {
    if (locks.some((lock) => locked.has(lock))) return false;
    for (const lock of locks) locked.add(lock);
    return true;
  });
}

async function commitWithSavepoints(tx: StoreTransaction, jobs: readonly Job[]): Promise<void> {
  const setbacks = new Map<Job, SharedOutcome>();
  try {
    for (const job of jobs) {
      if (job.state === 'settled') continue;
      await tx.savepoint('shared');
      try {
        await job.changes.write(tx);
        await tx.release('shared');
      } catch (error) {
        if (tx.health === 'aborted') throw error;
        // Alone, it can wait for a lock without delaying others, and has no stale statement to blame.
        setbacks.set(job, error instanceof ConcurrencyError ? { error } : 'alone');
        await tx.rollbackTo('shared');
      }
    }
  } catch {
    await orElse(() => tx.rollback(), ignore);
    for (const job of jobs) job.settle('alone');
    return;
  }
  try {
    await tx.commit();
    for (const job of jobs) job.settle(setbacks.get(job) ?? 'committed');
  } catch (error) {
    // A setback may have been a conflict with a neighbour that did not commit after all.
    const unknown = error instanceof CommitOutcomeUnknownError;
    for (const job of jobs) job.settle(unknown && !setbacks.has(job) ? { error } : 'alone');
  }
}
