// Chained by hand: this runs for each job of a backlog, and a synchronous handler costs no promise.
import type { Result } from '../delivery/attempts.js';
import { Pacer } from '../delivery/pacer.js';
import { Starter } from '../delivery/starter.js';
import type { JobRow } from '../stores/records.js';
import { isPromise } from '../support/async.js';
import { Queue } from '../support/queue.js';
import { hasKey } from './job-row.js';
import type { Outcomes } from './outcomes.js';
import { run } from './run.js';
import type { Runtime } from './runtime.js';

/** More are claimed ahead for as long as jobs are done this soon after their claim. */
const BRISK_MS = 25;
const MAX_AHEAD = 480;
/** A job that has not started by then is left to other processes. */
const STALE_MS = 100;

interface Claimed {
  readonly row: JobRow;
  readonly at: number;
}

/**
 * Runs claimed jobs, up to `concurrency` at once. Quick ones are claimed ahead, to share the cost of a
 * statement, but never one with a key: until it starts, that must stay free to replace or cancel.
 */
export class Runner {
  running = 0;
  readonly pacer: Pacer;
  readonly #ready = new Queue<Claimed>();
  readonly #starter: Starter;
  #ahead = 0;

  /** @param hasRoom Told when more jobs could be claimed. */
  constructor(
    private readonly runtime: Runtime,
    private readonly outcomes: Outcomes,
    hasRoom: () => void,
  ) {
    this.pacer = new Pacer(runtime.shared.services.manager.activity);
    this.#starter = new Starter(this.pacer, {
      canStart: () => this.#canStart,
      start: () => this.#start(),
      paused: () => {
        if (this.room > 0) hasRoom();
      },
    });
  }

  /** How many jobs to claim now. */
  get room(): number {
    return this.#ready.length > this.#ahead / 2 ? 0 : Math.max(0, this.#freeSlots + this.#ahead);
  }

  get #freeSlots(): number {
    return this.#slots - this.running - this.#ready.length;
  }

  /** A run that only waits for the lock on its own row does not keep the other jobs waiting. */
  get #slots(): number {
    return this.runtime.settings.concurrency + this.runtime.heldUp.size;
  }

  /** @param more Whether further jobs may be due. */
  add(rows: readonly JobRow[], more: boolean): void {
    const at = performance.now();
    let fits = true;
    for (const row of rows) {
      this.runtime.held.add(row);
      fits &&= !this.runtime.stopped && (!hasKey(row) || this.#freeSlots > 0);
      if (fits) this.#ready.push({ row, at });
      else this.outcomes.add(row, 'abandoned');
    }
    // One at once, so that a job starts within the turn in which a fake clock reaches it.
    if (this.#canStart) this.#start();
    this.#starter.startAll();
    if (!more || !fits) this.#ahead = 0;
  }

  tick(): void {
    if (this.runtime.heldUp.size > 0) this.#starter.startAll();
    this.giveBack();
  }

  /** Gives back those that have not started, if they have waited for longer than `ms`. */
  giveBack(ms = STALE_MS): void {
    if (performance.now() - (this.#ready.first?.at ?? Infinity) < ms) return;
    for (let next; (next = this.#ready.shift());) this.outcomes.add(next.row, 'abandoned');
    this.#ahead = 0;
  }

  get #canStart(): boolean {
    return this.#ready.length > 0 && this.running < this.#slots;
  }

  #start(): void {
    const claimed = this.#ready.shift() as Claimed;
    this.running++;
    const result = run(this.runtime, claimed.row);
    if (!isPromise(result)) {
      this.#end(claimed, result);
      return;
    }
    void result.then((settled) => {
      this.#end(claimed, settled);
      this.#starter.startAll();
    });
  }

  #end({ row, at }: Claimed, result: Result): void {
    this.running--;
    this.runtime.heldUp.delete(row);
    const change = performance.now() - at < BRISK_MS ? 1 : -1;
    this.#ahead = hasKey(row) ? 0 : Math.max(0, Math.min(this.#ahead + change, MAX_AHEAD));
    this.outcomes.add(row, result);
    this.runtime.moved.wake();
  }
}
