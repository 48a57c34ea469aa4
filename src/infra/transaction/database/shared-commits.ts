// Awaits only what is a promise: SQLite answers at once, and a lone unit would feel each one.
import type { StoreTransaction } from '../../stores/port.js';
import { isPromise } from '../../support/async.js';
import { inNoContext } from '../../support/async-context.js';
import { MissedRowError } from '../../support/errors.js';
import { Queue } from '../../support/queue.js';
import { nextTurn } from '../../support/real-time.js';
import type { Changes } from './changes.js';
import { CommitRequest } from './commit-request.js';
import {
  type Attempt,
  commitEach,
  commitTogether,
  type Destination,
  NONE,
  type Requests,
} from './shared-writes.js';

const MAX_UNITS_PER_COMMIT = 256;
/** After this long, a commit in flight no longer holds up the next one. */
const STALL_MS = 250;
/** One lost race makes others likely, and each would cost an optimistic commit all its work. */
const WARY_COMMITS = 100;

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
  /** So many more commits are not optimistic. */
  #wary = 0;
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly destination: Destination,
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
    inNoContext(() => nextTurn(() => void this.#commit()));
  }

  async #commit(): Promise<void> {
    this.#inFlight++;
    let tx: StoreTransaction | undefined;
    try {
      const begun = this.destination.begin();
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

    const attempt: Attempt = {
      destination: this.destination,
      optimistic: this.#wary === 0,
      sawLoser: false,
      error: undefined,
    };
    if (this.#wary > 0) this.#wary--;
    const write = () =>
      tx ? (together ? commitTogether : commitEach)(tx, requests, attempt) : NONE;
    // A logger or a tracer then puts a lone unit's statements down to it, and shared ones to nobody.
    const writing =
      requests.length === 1 ? (requests[0] as CommitRequest).inContext(write) : write();
    const left = isPromise(writing) ? await writing : writing;
    if (left.length > 0) this.#passOn(left, together && requests.length > 1, attempt);
    this.#inFlight--;
    this.#schedule();
  }

  /** Gives those that a commit has left their next try. */
  #passOn(left: Requests, hadCompany: boolean, { optimistic, sawLoser, error }: Attempt): void {
    const missed = error instanceof MissedRowError;
    if (missed || sawLoser) this.#wary = WARY_COMMITS;
    for (const request of left) request.putBack();
    const open = left.filter(({ isAnswered }) => !isAnswered);
    if (!hadCompany) for (const request of open) request.answer('alone');
    // A wary commit learns who lost, and takes the others without a savepoint for each.
    else if (optimistic && missed) this.#waiting.putFirst(open);
    else this.#refused.push(...open);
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
