import { type Awaitable, pause } from '../support/async.js';
import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  isOutage,
  SerializationError,
} from '../support/errors.js';
import type { Database } from '../transaction/database/database.js';
import { rootCause } from '../transaction/run/retry.js';
import { Fenced } from './errors.js';
import type { Policy } from './policy.js';
import type { Troubles } from './troubles.js';

const FIRST_OUTAGE_WAIT_MS = 20;
export const MAX_OUTAGE_WAIT_MS = 1000;

/** How often in a row work must meet an outage that nothing else meets, before it is set aside. */
const PATIENCE = {
  /** Lost connections then cost an attempt, so the evidence has to be strong. */
  lost: { first: 8, again: 2 },
  busy: { first: 3, again: 1 },
};
const MAX_REMEMBERED = 1000;

export interface Failure {
  readonly error: unknown;
  /** `nothing` is for work that only has to wait, and `all` for work that waiting cannot help. */
  readonly costs: 'nothing' | 'attempt' | 'all';
}

/** `abandoned` leaves the work to whoever takes it next, with its attempts untouched. */
export type Result = 'handled' | 'abandoned' | Failure;

export interface Work {
  readonly id: string;
  /** Whether it has been set aside before. */
  readonly retried: boolean;
  /** Whether a try stores its own progress. */
  readonly transactional: boolean;
  mayStart(): 'now' | 'later' | 'never';
  /** It must not throw. */
  tryOnce(): Awaitable<Result>;
}

/** Tells an outage, which is waited out, from a failure that is the work's own. */
export class Attempts {
  /** When an outage of this process was last found to have lasted for too long. */
  stalledAt = -Infinity;
  /** By id, so that the count survives when the work has to be read again. */
  readonly #lonelyOutages = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly policy: Policy,
    private readonly troubles: Troubles,
    private readonly stopping: AbortSignal,
  ) {}

  /**
   * Tries until the work succeeds or fails by its own fault. Throws if its stored state must be
   * read again.
   * @param first The result of a try that the caller has made already.
   */
  async persist(work: Work, first?: Result): Promise<Result> {
    const startedAt = performance.now();
    let result = first;
    for (let wait = FIRST_OUTAGE_WAIT_MS; ; wait = Math.min(wait * 2, MAX_OUTAGE_WAIT_MS)) {
      if (!result && work.mayStart() === 'never') return 'abandoned';
      if (!result && work.mayStart() === 'now') result = await work.tryOnce();
      const verdict = typeof result === 'object' ? await this.#judge(work, result) : result;
      if (verdict && verdict !== 'outage') {
        this.#lonelyOutages.delete(work.id);
        return verdict;
      }
      const now = performance.now();
      if (verdict && now - startedAt > this.policy.stalledAfter) this.stalledAt = now;
      result = undefined;
      await pause(wait, this.stopping);
    }
  }

  /** Gives nothing if the work alone is in trouble, and should be tried again. */
  async #judge(work: Work, failure: Failure): Promise<Result | 'outage' | undefined> {
    const cause = rootCause(failure.error);
    if (cause instanceof Fenced) throw cause;
    const unknown = cause instanceof CommitOutcomeUnknownError;
    // Only the database knows whether the progress was stored.
    const mustReread = unknown && work.transactional;
    if (this.stopping.aborted && !mustReread) return 'abandoned';
    if (!isOutage(cause)) return failure;
    // A serializable database asks for repeats as a matter of course.
    if (!(cause instanceof SerializationError) && !mustReread)
      this.troubles.report('handler', cause);

    const count = (await this.#canWrite()) ? (this.#lonelyOutages.get(work.id) ?? 0) + 1 : 0;
    if (this.#lonelyOutages.size >= MAX_REMEMBERED) this.#lonelyOutages.clear();
    this.#lonelyOutages.set(work.id, count);
    const lost = unknown || cause instanceof ConnectionLostError;
    if (count >= PATIENCE[lost ? 'lost' : 'busy'][work.retried ? 'again' : 'first'])
      return { error: failure.error, costs: lost ? 'attempt' : 'nothing' };
    if (mustReread) throw cause;
    return count === 0 ? 'outage' : undefined;
  }

  /** Makes a write that changes nothing, on a connection such as handlers get. */
  async #canWrite(): Promise<boolean> {
    try {
      await this.database.atomically(async (session) =>
        session.update('workers', { subscription: '', id: '' }, { expiresAt: 0 }),
      );
      return true;
    } catch {
      return false;
    }
  }
}
