import { ConcurrencyError } from '../../domain/errors.js';
import type { Failure, Result } from '../delivery/attempts.js';
import { Loop } from '../delivery/loop.js';
import { setbackOf, storeError } from '../delivery/parking.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';
import { rootCause } from '../transaction/run/retry.js';
import { finish } from './finish.js';
import { givingWay } from './give-way.js';
import { givenKeyOf, hasKey } from './job-row.js';
import { nextOccurrence } from './recurrence.js';
import type { Runtime } from './runtime.js';
import { claimOf, release } from './writes.js';

/** Stores what has become of claimed jobs, many to a statement, and through outages. */
export class Outcomes {
  readonly loop: Loop;
  readonly #handled: JobRow[] = [];
  readonly #abandoned: JobRow[] = [];
  readonly #failed: [JobRow, Failure][] = [];

  constructor(private readonly runtime: Runtime) {
    this.loop = new Loop({ step: () => this.store(), ...runtime.troubles.of('outcomes') });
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

  /** Says whether there was anything to store. */
  async store(): Promise<boolean> {
    const { runtime } = this;
    const [handled, failed] = [[...this.#handled], [...this.#failed]];
    if (handled.length + failed.length + this.#abandoned.length === 0) return false;
    await this.#finish(handled);
    this.#forget(this.#handled.splice(0, handled.length));

    for (const [row, failure] of failed) {
      if (await this.#setBack(row, failure)) this.#forget([row]);
      else this.#abandoned.push(row);
      this.#failed.shift();
    }

    const abandoned = [...this.#abandoned];
    await givingWay(runtime.database, abandoned, release);
    this.#forget(this.#abandoned.splice(0, abandoned.length));
    if (abandoned.length > 0) runtime.lookAgain();
    else if (failed.length > 0) runtime.shared.poll();
    return true;
  }

  #queue(row: JobRow, result: Result): void {
    if (result === 'handled') this.#handled.push(row);
    else if (result === 'abandoned') this.#abandoned.push(row);
    else this.#failed.push([row, result]);
    this.loop.wake();
  }

  async #finish(handled: readonly JobRow[]): Promise<void> {
    const { control, database } = this.runtime;
    // One job cannot deadlock a unit, and no unit competes for jobs without keys.
    const harmless = handled.length === 1 || !handled.some(hasKey);
    if (harmless && (await finish(control, handled))) return;
    await givingWay(database, handled, async (session, rows) => {
      if (!(await finish(session, rows))) await release(session, rows);
    });
  }

  /** False if the job has been replaced, cancelled or taken over. */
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
      control.update('jobs', claimOf(row), { ...next, error }),
    );
    if (stored === 0) return false;
    if (isConflict(failure)) runtime.report(failure.error, row);
    if (next.runAt === null) {
      const parked = { job: row.name, id: row.id, key: givenKeyOf(row), attempts };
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
