// Chained by hand: this runs for each event of a backlog, and a synchronous handler costs no promise.
import { type Failure, MAX_OUTAGE_WAIT_MS, type Result } from '../delivery/attempts.js';
import { Fenced } from '../delivery/errors.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { andFinally, type Awaitable, isPromise, pause } from '../support/async.js';
import type { Filters } from './filters.js';
import type { Holds } from './holds.js';
import { type Attempt, makeAttempt, tryOnce, workOf } from './invoke.js';
import { type EventItem, type Item, type Partition, streamOf } from './partition.js';
import type { Runtime } from './runtime.js';

/** Gets the log's events to the handler, or to the hold that their aggregate has. */
export class Deliverer {
  /** How many more events of partitions that were taken over go under the crash guard. */
  guardNext = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
    private readonly holds: Holds,
  ) {}

  /** Whether an event needs more than a plain call of the handler. */
  needsCare({ partition, row }: EventItem, now: number): boolean {
    return (
      waitsForLate(partition, row) ||
      this.#isGuarded(partition, row) ||
      !this.runtime.lease.isValid(now)
    );
  }

  /**
   * Never throws.
   * @param failure That of a first try which has been made already.
   */
  run(item: Item, now: number, failure?: Failure): Awaitable<void> {
    const { partition, row, hold } = item;
    if (partition.state !== 'working') return;
    if (row && partition.leaveToHold(row)) return;
    partition.enter();
    return andFinally(
      () =>
        row
          ? this.#deliver(item, now, failure)
          : this.#keepBooks(partition, this.holds.workOff(partition, hold)),
      () => this.runtime.ranIn(partition),
    );
  }

  #deliver(item: EventItem, now: number, failure?: Failure): Awaitable<void> {
    const { partition, row, reading } = item;
    const { settings, progress, lease, attempts } = this.runtime;
    const position = row.position as number;
    const acknowledge = settings.transactional
      ? (session: Session) => progress.pass(session, [item])
      : undefined;
    const attempt: Attempt = { partition, row, reading, number: 1, retried: false, acknowledge };
    if (failure)
      return this.#conclude(attempt, attempts.persist(workOf(this.runtime, attempt), failure));
    if (waitsForLate(partition, row))
      return this.#conclude(attempt, this.holds.queueBehindLate(attempt));

    const guarded = this.#isGuarded(partition, row);
    if (position <= partition.suspectUntil) this.guardNext--;
    if (guarded || !lease.isValid(now))
      return this.#conclude(attempt, makeAttempt(this.runtime, this.filters, attempt, guarded));
    const next = (result: Result): Awaitable<void> =>
      result === 'handled'
        ? this.#finish(attempt)
        : this.#conclude(attempt, attempts.persist(workOf(this.runtime, attempt), result));
    const result = tryOnce(this.runtime, attempt);
    if (!isPromise(result)) return next(result);
    return result.then(next, () => this.#keepBooks(partition, result));
  }

  #isGuarded({ suspectUntil }: Partition, { id, position }: EventRow): boolean {
    const inherited = (position as number) <= suspectUntil && this.guardNext > 0;
    return inherited || this.runtime.crashGuard.suspects(id);
  }

  #conclude(attempt: Attempt, pending: Promise<Result>): Promise<void> {
    const conclude = async (): Promise<void> => {
      const result = await pending;
      if (result === 'abandoned') return;
      if (result !== 'handled') await this.holds.setAside(attempt, result);
      this.#finish(attempt);
    };
    return this.#keepBooks(attempt.partition, conclude());
  }

  #finish({ partition, row, acknowledge }: Attempt): void {
    partition.finish(row);
    if (acknowledge) this.runtime.progress.passed(partition, row.position as number);
  }

  /** When bookkeeping fails, what is in memory is dropped, and read again from the database. */
  async #keepBooks(partition: Partition, work: Promise<unknown>): Promise<void> {
    const { troubles, stopping, moved } = this.runtime;
    try {
      await work;
      troubles.clear('handler');
      troubles.clear('bookkeeping');
    } catch (error) {
      partition.stop('gone');
      if (error instanceof Fenced) return;
      troubles.report('bookkeeping', error);
      await pause(MAX_OUTAGE_WAIT_MS, stopping.signal);
    } finally {
      moved.wake();
    }
  }
}

function waitsForLate({ late }: Partition, row: EventRow): boolean {
  return late.size > 0 && late.has(streamOf(row));
}
