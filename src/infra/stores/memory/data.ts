import type { Awaitable } from '../../support/async.js';
import { DEFAULT_LOCK_TIMEOUT } from '../../support/options.js';
import { Semaphore } from '../../support/semaphore.js';
import type { JobRow } from '../records.js';
import { JobIndex } from './job-index.js';
import { MemoryLog } from './log.js';
import type { Fields } from './rows.js';
import { VersionedMap } from './versioned-map.js';
import type { View } from './view.js';

export type { View };

/** Runs a change as the writer. */
export type Writing = <T>(change: (view: View) => T) => Awaitable<T>;

/** The contents of one memory store. It outlives the units of work that use it, as a file would. */
export class MemoryData {
  readonly writeLock: Semaphore;
  readonly log = new MemoryLog();
  readonly jobs = new JobIndex();
  readonly openSnapshots = new Set<View>();
  committed = { commit: 0, events: 0 };
  lastGeneratedKey = 0;
  readonly #tables = new Map<unknown, VersionedMap<Fields>>();

  constructor(readonly lockTimeout = DEFAULT_LOCK_TIMEOUT) {
    this.writeLock = new Semaphore(1, lockTimeout, "the memory store's write lock");
  }

  table(identity: unknown): VersionedMap<Fields> {
    let table = this.#tables.get(identity);
    if (!table) this.#tables.set(identity, (table = new VersionedMap()));
    return table;
  }

  jobsAt(key: string, view: View): readonly JobRow[] {
    return this.table('jobs').get(key, view.commit) as readonly object[] as readonly JobRow[];
  }

  /** Replaces a group of rows on behalf of the writer. */
  put(view: View, identity: unknown, group: string, rows: readonly Fields[]): void {
    if (identity === 'jobs') this.jobs.touched.add(group);
    let oldestRead = this.committed.commit;
    for (const snapshot of this.openSnapshots) oldestRead = Math.min(oldestRead, snapshot.commit);
    view.undo?.push(this.table(identity).set(group, rows, view.commit, oldestRead));
  }
}
