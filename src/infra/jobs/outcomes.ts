import { ConcurrencyError } from '../../domain/errors.js';
import type { Failure, Result } from '../delivery/attempts.js';
import { Loop } from '../delivery/loop.js';
import { setbackOf, storeError } from '../delivery/parking.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';
import { realPause } from '../support/real-time.js';
import { rootCause } from '../transaction/run/retry.js';
import { finishUnlocked } from './finish.js';
import { hasKey } from './job-row.js';
import { nextOccurrence } from './recurrence.js';
import type { Runtime } from './runtime.js';
import type { Unreadable } from './unreadable.js';
import { claimOf, putBack } from './writes.js';

/** Most locks last for one commit, so the first retries come soon. */
const FIRST_RETRY_MS = 4;
const MAX_RETRY_MS = 250;

/**
 * Stores what has become of claimed jobs, many to a statement, and through outages. It never waits
 * for a locked row: that outcome is put aside, and tried again.
 */
export class Outcomes {
  readonly loop: Loop;
  readonly #handled: JobRow[] = [];
  readonly #abandoned: JobRow[] = [];
  readonly #failed: [JobRow, Failure][] = [];
  readonly #locked = new Map<JobRow, Result>();
  #retryDelay = FIRST_RETRY_MS;
  #retryAt = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly unreadable: Unreadable,
  ) {
    this.loop = new Loop({
      step: () => this.#store(),
      interval: () => (this.#locked.size > 0 ? this.#retryDelay : Infinity),
      ...runtime.troubles.of('outcomes'),
    });
  }

  add(row: JobRow, result: Result): void {
    const { runtime } = this;
    if (result === 'handled' && runtime.settings.transactional) {
      this.#forget([row]);
      return;
    }
    const overrun = runtime.overruns.endOf(row);
    if (overrun) void overrun.then(() => this.#queue(row, result));
    else this.#queue(row, result);
    if (typeof result === 'object' && result.costs !== 'nothing' && !isConflict(result))
      runtime.report(result.error, row);
  }

  /** For a stop: stores all that is left, and gives locked rows `ms` to become free. */
  async flush(ms: number): Promise<void> {
    await this.loop.stop();
    for (let left = ms; ; left -= this.#retryDelay) {
      this.#retryAt = 0;
      while (await this.#store());
      if (this.#locked.size === 0 || left <= 0) return;
      await realPause(this.#retryDelay);
    }
  }

  /** Says whether there was anything to store. */
  async #store(): Promise<boolean> {
    const { runtime } = this;
    this.#retryLocked();
    const [handled, failed] = [[...this.#handled], [...this.#failed]];
    if (handled.length + failed.length + this.#abandoned.length === 0) return false;
    const unfinished = await finishUnlocked(runtime.control, handled);
    this.#settle(this.#handled.splice(0, handled.length), unfinished, 'handled');

    for (const [row, failure] of failed) {
      if (await this.#setBack(row, failure)) this.#forget([row]);
      else if (await runtime.control.count('jobs', claimOf(row))) this.#putAside(row, failure);
      else this.#abandoned.push(row);
      this.#failed.shift();
    }

    const abandoned = [...this.#abandoned];
    const unreleased = await putBack(runtime.control, abandoned);
    this.#settle(this.#abandoned.splice(0, abandoned.length), unreleased, 'abandoned');
    if (abandoned.length > unreleased.length) runtime.lookAgain();
    else if (failed.some(([row]) => !this.#locked.has(row))) runtime.shared.poll();
    return true;
  }

  #settle(rows: readonly JobRow[], locked: readonly JobRow[], result: Result): void {
    for (const row of locked) this.#putAside(row, result);
    this.#forget(rows.filter((row) => !this.#locked.has(row)));
  }

  #putAside(row: JobRow, result: Result): void {
    if (this.#locked.size === 0) this.#retryAt = performance.now() + this.#retryDelay;
    this.#locked.set(row, result);
  }

  #retryLocked(): void {
    if (this.#locked.size === 0) this.#retryDelay = FIRST_RETRY_MS;
    if (this.#locked.size === 0 || performance.now() < this.#retryAt) return;
    this.#retryDelay = Math.min(this.#retryDelay * 2, MAX_RETRY_MS);
    for (const [row, result] of this.#locked) this.#queue(row, result);
    this.#locked.clear();
  }

  #queue(row: JobRow, result: Result): void {
    if (result === 'handled') this.#handled.push(row);
    else if (result === 'abandoned') this.#abandoned.push(row);
    else this.#failed.push([row, result]);
    this.loop.wake();
  }

  /** False if the job has been replaced, cancelled or taken over, or its row is locked. */
  async #setBack(row: JobRow, failure: Failure): Promise<boolean> {
    const { runtime } = this;
    const { control, settings, troubles, shared } = runtime;
    const { attempts, delay } = setbackOf(settings, troubles, row.attempts, failure);
    const now = await control.now();
    const runAt = delay === undefined ? null : now + delay;
    const turn = row.key === RECURRING ? nextOccurrence(row, now) : undefined;
    const next =
      turn && turn.runAt <= (runAt ?? Infinity)
        ? turn
        : { attempts, runAt, owner: null, deaths: null };
    const stored = await storeError(failure.error, async (error) =>
      control.update('jobs', claimOf(row), { ...next, error }, 'unlessLocked'),
    );
    if (stored === 0) return false;
    if (isConflict(failure)) runtime.report(failure.error, row);
    if (next.runAt === null) {
      const parked = { job: row.name, id: row.id, key: row.key, attempts };
      this.unreadable.parkedHere(row, failure);
      shared.services.manager.reporter.emit('jobParked', { ...parked, error: failure.error });
    }
    return true;
  }

  #forget(rows: readonly JobRow[]): void {
    const { held, moved, shared } = this.runtime;
    for (const row of rows) held.delete(row);
    moved.wake();
    // A key may be due again.
    if (rows.some(hasKey)) shared.poll();
  }
}

/** Losing a race to the unit that cancelled the job is no news, so these are told once stored. */
function isConflict({ error }: Failure): boolean {
  return rootCause(error) instanceof ConcurrencyError;
}
