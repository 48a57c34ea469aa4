// Awaits only what is a promise: SQLite answers at once, and a lone unit would feel each one.
import { ConcurrencyError } from '../../../domain/errors.js';
import { rollBackQuietly } from '../../stores/ending.js';
import type { StoreTransaction } from '../../stores/port.js';
import type { EventRow } from '../../stores/records.js';
import { andThen, type Awaitable, isPromise, orElse } from '../../support/async.js';
import { CommitOutcomeUnknownError } from '../../support/errors.js';
import { Queue } from '../../support/queue.js';
import { nextTurn } from '../../support/real-time.js';
import type { Changes } from './changes.js';
import { CommitRequest } from './commit-request.js';

const MAX_UNITS_PER_COMMIT = 256;
/** After this long, a commit in flight no longer holds up the next one. */
const STALL_MS = 250;

type Requests = readonly CommitRequest[];
const NONE: Requests = [];

/**
 * Commits together the units that reach their end without having begun a transaction. Each is tried
 * with all the others; if that is refused, in a savepoint of its own; and then it is left to go alone.
 */
export class SharedCommits {
  readonly #waiting = new Queue<CommitRequest>();
  /** Those that could not be written together, and get a savepoint each. */
  readonly #refused: CommitRequest[] = [];
  #gathering = false;
  #inFlight = 0;
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly begin: () => Awaitable<StoreTransaction>,
    private readonly maxInFlight: number,
  ) {}

  submit(changes: Changes): CommitRequest {
    const request = new CommitRequest(changes);
    this.#waiting.push(request);
    this.#schedule();
    return request;
  }

  #schedule(): void {
    if (this.#gathering || this.#waiting.length + this.#refused.length === 0) return;
    if (this.#inFlight < this.maxInFlight) this.#gather();
    else this.#stallTimer ??= setTimeout(() => this.#gather(), STALL_MS);
  }

  /** Waits for the end of this turn of the event loop: all that finish in it share the commit. */
  #gather(): void {
    if (this.#stallTimer) clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
    this.#gathering = true;
    nextTurn(() => void this.#commit());
  }

  async #commit(): Promise<void> {
    this.#inFlight++;
    let tx: StoreTransaction | undefined;
    try {
      const begun = this.begin();
      tx = isPromise(begun) ? await begun : begun;
    } catch (error) {
      for (const request of [...this.#refused.splice(0), ...this.#takeWaiting(Infinity)])
        request.fail(error);
    }
    // They are taken only now that the transaction is had, so a timeout can fail one till then.
    const again =
      this.#refused.length > 0 ? this.#refused.splice(0).filter((request) => request.take()) : NONE;
    const together = again.length === 0;
    const requests = together ? this.#takeWaiting(MAX_UNITS_PER_COMMIT) : again;
    this.#gathering = false;
    this.#schedule();

    const writing = tx ? (together ? commitTogether : commitEach)(tx, requests) : NONE;
    for (const request of isPromise(writing) ? await writing : writing) {
      request.putBack();
      if (requests.length === 1 || !together) request.answer('alone');
      else if (!request.isAnswered) this.#refused.push(request);
    }
    this.#inFlight--;
    this.#schedule();
  }

  #takeWaiting(limit: number): CommitRequest[] {
    const requests: CommitRequest[] = [];
    while (requests.length < limit && this.#waiting.length > 0) {
      const request = this.#waiting.shift();
      if (request?.take()) requests.push(request);
    }
    return requests;
  }
}

/** Gives those that are certainly not committed. Whose fault it was shows when each is written apart. */
function commitTogether(tx: StoreTransaction, requests: Requests): Awaitable<Requests> {
  const writing = orElse(
    () => writeRows(tx, requests),
    () => NONE,
  );
  return andThen(writing, (written) => {
    if (written.length === 0) return rollBackQuietly(tx).then(() => requests);
    return andThen(commitEvents(tx, written), (committed) => {
      if (!committed) return requests;
      for (const request of written) request.answer('committed');
      return written === requests ? NONE : requests.filter(({ isAnswered }) => !isAnswered);
    });
  });
}

/** Gives those of which all but the events are now written. */
function writeRows({ session }: StoreTransaction, requests: Requests): Awaitable<Requests> {
  if (requests.every(({ changes }) => changes.onlyEvents)) return requests;
  const compatible = withoutRivals(requests);
  const all = compatible.map(({ changes }) => changes);
  return andThen((all[0] as Changes).writeTogether(session, all), (leftOut) =>
    leftOut.length > 0
      ? compatible.filter(({ changes }) => !leftOut.includes(changes))
      : compatible,
  );
}

/** Says whether they are committed. If that is unknown, it fails them. */
function commitEvents(tx: StoreTransaction, requests: Requests): Awaitable<boolean> {
  const events: EventRow[] = [];
  for (const { changes } of requests) for (const event of changes.events) events.push(event);
  return orElse(
    () => andThen(events.length > 0 ? tx.commitEvents(events) : tx.commit(), () => true),
    (error) => {
      if (error instanceof CommitOutcomeUnknownError)
        for (const request of requests) request.fail(error);
      return false;
    },
  );
}

/** Of the requests that write one aggregate, only the first. */
function withoutRivals(requests: Requests): Requests {
  if (requests.length === 1) return requests;
  const locked = new Set<string>();
  return requests.filter(({ changes: { locks } }) => {
    if (locks.some((lock) => locked.has(lock))) return false;
    for (const lock of locks) locked.add(lock);
    return true;
  });
}

/**
 * Writes each in a savepoint. Gives those that failed for another reason than a lost race: alone,
 * they can wait for a lock without delaying others, and have no stale statement to blame.
 */
async function commitEach(tx: StoreTransaction, requests: Requests): Promise<Requests> {
  const failures = new Map<CommitRequest, unknown>();
  try {
    for (const request of requests) {
      if (request.isAnswered) continue;
      await tx.savepoint('shared');
      try {
        await request.changes.write(tx);
        await tx.release('shared');
      } catch (error) {
        if (tx.health === 'aborted') throw error;
        failures.set(request, error);
        await tx.rollbackTo('shared');
      }
    }
  } catch {
    await rollBackQuietly(tx);
    return requests;
  }
  try {
    await tx.commit();
  } catch (error) {
    if (error instanceof CommitOutcomeUnknownError)
      for (const request of requests) if (!failures.has(request)) request.fail(error);
    // A race may have been lost to a neighbour that did not commit after all.
    return requests;
  }
  for (const request of requests) {
    if (!failures.has(request)) request.answer('committed');
    else if (failures.get(request) instanceof ConcurrencyError) request.fail(failures.get(request));
  }
  return [...failures.keys()];
}
