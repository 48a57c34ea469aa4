import { ignore, pause } from '../../support/async.js';
import type { Runtime } from '../runtime.js';

const SERVER_MS = 100;
/** A single writer keeps every command waiting, and SQLite the event loop too. */
const SINGLE_WRITER_MS = 20;
const BESIDE_COMMANDS_MS = 4;
/** The most time left to commands after a batch, as a multiple of its own. */
const COMMANDS_SHARE = 6;
/** Another process polls for the lock each millisecond. */
const LULL_MS = 2;

/** How long a projection's batches last, and how long it leaves the only write lock to others. */
export class BatchPace {
  #activity: number | undefined;
  #contendedUntil = 0;

  constructor(private readonly runtime: Runtime) {}

  get time(): number {
    if (!this.#singleWriter) return SERVER_MS;
    return this.#isContended() ? BESIDE_COMMANDS_MS : SINGLE_WRITER_MS;
  }

  /** Between two batches of a backlog. */
  async rest(worked: number): Promise<void> {
    const { pacer, stopping } = this.runtime;
    if (!this.#singleWriter || !this.#isContended()) return pacer.restIfDue();
    // Beyond that, the time went on waiting for the lock.
    const end = performance.now() + Math.min(worked, SINGLE_WRITER_MS) * COMMANDS_SHARE;
    // Only for as long as they keep coming, so that a trickle of them costs a rebuild little.
    for (let before = -1; performance.now() < end && !stopping.signal.aborted;) {
      const activity = await this.#activityNow();
      if (activity === before) return;
      before = activity;
      await pause(LULL_MS);
    }
  }

  async #activityNow(): Promise<number> {
    const { manager, log } = this.runtime;
    // The feed reports a failure of this, as it asks the same.
    const head = await log.head().catch(ignore);
    return manager.activity.demand + (head?.position ?? 0);
  }

  get #singleWriter(): boolean {
    return this.runtime.manager.database.backend.singleWriter;
  }

  /** The commands of this process show as they start, and those of others as the log grows. */
  #isContended(): boolean {
    const { manager, shared, settings } = this.runtime;
    const activity = manager.activity.demand + shared.feed.position;
    const now = performance.now();
    if (activity !== (this.#activity ?? activity))
      this.#contendedUntil = now + settings.pollInterval * 1.5;
    this.#activity = activity;
    return now < this.#contendedUntil;
  }
}
