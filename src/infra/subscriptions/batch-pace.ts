import { pause } from '../support/async.js';
import type { Runtime } from './runtime.js';

const SERVER_MS = 100;
/** A single writer keeps every command waiting, and SQLite the event loop too. */
const SINGLE_WRITER_MS = 20;
const BESIDE_COMMANDS_MS = 4;
/** The time left to commands after a batch, as a multiple of its own. */
const COMMANDS_SHARE = 3;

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
  rest(worked: number): Promise<void> | undefined {
    const { pacer, stopping } = this.runtime;
    if (!this.#singleWriter || !this.#isContended()) return pacer.restIfDue();
    // Beyond that, the time went on waiting for the lock.
    return pause(Math.min(worked, 2 * SINGLE_WRITER_MS) * COMMANDS_SHARE, stopping.signal);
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
