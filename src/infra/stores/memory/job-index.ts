import { inRunOrder, type JobQueue, RECURRING } from '../job-table.js';
import type { JobRow } from '../records.js';

/** The committed jobs in the order in which they are due, so that no search reads them all. */
export class JobIndex {
  /** Told after each commit that has changed a job. */
  readonly watchers = new Set<() => void>();
  /** The keys that have been written since the last commit. */
  readonly touched = new Set<string>();
  readonly #byKey = new Map<string, readonly JobRow[]>();
  readonly #free = new Map<string, JobRow[]>();
  readonly #taken = new Map<string, number>();

  free({ name, recurring }: JobQueue): JobRow[] {
    const id = `${recurring} ${name}`;
    let rows = this.#free.get(id);
    if (!rows) this.#free.set(id, (rows = []));
    return rows;
  }

  taken(name: string): number {
    return this.#taken.get(name) ?? 0;
  }

  update(committedRowsOf: (key: string) => readonly JobRow[]): void {
    if (this.touched.size === 0) return;
    for (const key of this.touched) {
      const rows = committedRowsOf(key);
      for (const row of this.#byKey.get(key) ?? []) this.#change(row, -1);
      for (const row of rows) this.#change(row, 1);
      if (rows.length > 0) this.#byKey.set(key, rows);
      else this.#byKey.delete(key);
    }
    this.touched.clear();
    for (const wake of this.watchers) wake();
  }

  #change(row: JobRow, by: 1 | -1): void {
    const { name, key, owner, runAt } = row;
    if (owner !== null) this.#taken.set(name, this.taken(name) + by);
    if (owner !== null || runAt === null) return;
    const rows = this.free({ name, recurring: key === RECURRING });
    let [low, high] = [0, rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (inRunOrder(rows[middle] as JobRow, row) < 0) low = middle + 1;
      else high = middle;
    }
    if (by > 0) rows.splice(low, 0, row);
    else rows.splice(low, 1);
  }
}
