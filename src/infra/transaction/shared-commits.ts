import timers from 'node:timers';
import { type Awaitable, ignore, isPromise, orElse } from '../support/async.js';
import { CommitOutcomeUnknownError, isOutage } from '../support/errors.js';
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
  /** Jobs whose joint append was refused. They get a savepoint each, to find out whose fault it is. */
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
    for (const job of this.#take(Infinity)) job.settle({ error });
  };

  /** Jobs are taken only now that the transaction is had, so a timeout can withdraw one till then. */
  #commit(tx: StoreTransaction): Awaitable<void> {
    const suspected = this.#suspects.length > 0;
    const jobs = this.#take(MAX_UNITS_PER_COMMIT);
    this.#gathering = false;
    this.#schedule();
    if (jobs.length === 0) return orElse(() => tx.rollback(), ignore);

    const events: EventRow[] = [];
    for (const { changes } of jobs) {
      if (suspected || !changes.appendOnly) return commitWithSavepoints(tx, jobs);
      for (const event of changes.appendOnly) events.push(event);
    }
    const committed = (): void => {
      for (const job of jobs) job.settle('committed');
    };
    const refused = (error: unknown): void => {
      for (const job of jobs) {
        if (error instanceof CommitOutcomeUnknownError) job.settle({ error });
        else if (jobs.length === 1) job.settle('alone');
        // One whose unit has stopped waiting must not get a second try.
        else if (job.state === 'taken')
          this.#suspects.push(Object.assign(job, { state: 'waiting' }));
      }
    };
    try {
      const committing = tx.commitEvents(events);
      if (isPromise(committing)) return committing.then(committed, refused);
    } catch (error) {
      refused(error);
      return;
    }
    committed();
  }

  #take(limit: number): Job[] {
    const jobs = this.#suspects.filter((job) => job.state === 'waiting');
    this.#suspects = [];
    while (jobs.length < limit) {
      const job = this.#waiting.shift();
      if (!job) break;
      if (job.state === 'waiting') jobs.push(job);
    }
    for (const job of jobs) job.state = 'taken';
    return jobs;
  }
}

async function commitWithSavepoints(tx: StoreTransaction, jobs: readonly Job[]): Promise<void> {
  const setbacks = new Map<Job, SharedOutcome>();
  try {
    for (const job of jobs) {
      if (job.state === 'settled') continue;
      await tx.savepoint('shared');
      try {
        await job.changes.write(tx.session);
        await tx.release('shared');
      } catch (error) {
        if (tx.health === 'aborted') throw error;
        // A unit that must wait for a lock does so alone, where it delays nobody.
        setbacks.set(job, isOutage(error) ? 'alone' : { error });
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
