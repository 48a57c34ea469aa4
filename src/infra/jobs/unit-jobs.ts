import { Fenced } from '../delivery/errors.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import type { Scope } from '../transaction/state/scope.js';
import type { LastWrites } from '../unit-of-work/tracking/unit-changes.js';
import type { DueTime } from './due-time.js';
import { finish } from './finish.js';
import { putJobs } from './writes.js';

const HELD_UP_MS = 1000;

/** A job to store, or, with no time, a cancellation. */
export interface JobChange {
  readonly row: JobRow;
  readonly due?: DueTime;
}

/**
 * What one transaction does to jobs. It is written after all else, so that a job's row is locked only
 * for the moment of the commit, and a run and a unit that cancels it lock in the same order.
 */
export class UnitJobs implements LastWrites {
  /** In the order of the calls. */
  readonly changes = new Set<JobChange>();
  /** The job whose handler runs in this transaction. */
  running: JobRow | undefined;
  /** Told if finishing that job takes long, as it does while another transaction locks its row. */
  onHeldUp: (() => void) | undefined;
  #written = false;

  get isDue(): boolean {
    return !this.#written && (this.changes.size > 0 || this.running !== undefined);
  }

  written(): void {
    this.#written = true;
  }

  add(change: JobChange, scope: Scope): void {
    this.changes.add(change);
    scope.onRollback(() => this.changes.delete(change));
  }

  async write(session: Session, all: readonly LastWrites[]): Promise<void> {
    const units = all as readonly UnitJobs[];
    // First, so that a handler may schedule or cancel its own key.
    const ran = units.flatMap(({ running }) => running ?? []);
    if (ran.length > 0) {
      const timer = setTimeout(
        () => units.forEach((unit) => unit.onHeldUp?.()),
        HELD_UP_MS,
      ).unref();
      const finished = await finish(session, ran).finally(() => clearTimeout(timer));
      if (!finished) throw new Fenced();
    }

    const changes = units.flatMap((unit) => [...unit.changes]);
    if (changes.length === 0) return;
    const now = changes.some(({ due }) => due && 'delay' in due) ? await session.now() : 0;
    const rows = changes.map(({ row, due }) => {
      if (!due) return row;
      const dueAt = 'at' in due ? due.at : now + due.delay;
      return { ...row, dueAt, runAt: dueAt };
    });
    await putJobs(session, rows);
  }
}
