import { Wakeup } from '../delivery/wakeup.js';
import { ignore, pause } from '../support/async.js';
import type { HeadRequest, LogHead } from '../stores/port.js';
import { lockTimeout } from '../support/semaphore.js';
import type { Database } from '../transaction/database/database.js';
import { positionsAt } from './positions-at.js';

const STALL_MS = 20;

/** The committed events of one store, by position. */
export class Log {
  /** Wakes when events may have been committed. */
  readonly wakeup = new Wakeup();
  #expectsEvents = false;
  #asking: Promise<LogHead> | undefined;
  #askingNext: Promise<LogHead> | undefined;

  constructor(readonly database: Database) {}

  /** Says that events were committed, here or in another process. */
  grew(): void {
    this.#expectsEvents = true;
    this.wakeup.wake();
  }

  /**
   * Callers share an answer, but never one that was asked for before they called.
   * @param request For the feed. It counts only if nobody else shares the answer.
   */
  head(request: HeadRequest = {}): Promise<LogHead> {
    if (!this.#asking) return (this.#asking = this.#ask(this.#askingNext ? {} : request));
    return (this.#askingNext ??= this.#asking.then(ignore, ignore).then(() => {
      this.#askingNext = undefined;
      return this.#asking ?? this.head();
    }));
  }

  /** The position that everything committed before the call has, or is below. */
  async end(): Promise<number> {
    const { lockTimeout: limit } = this.database.backend;
    const { position, complete } = await this.reach(limit);
    if (complete) return position;
    throw lockTimeout('events that a serializable transaction has read and locked', limit);
  }

  /** Gives events their positions until all have one, or none has got one for `patience` ms. */
  async reach(patience: number): Promise<LogHead> {
    for (let previous = -1, movedAt = 0; ;) {
      const head = await this.head();
      if (head.complete) return head;
      if (head.position !== previous) movedAt = performance.now();
      else if (performance.now() - movedAt >= patience) return head;
      else await pause(STALL_MS);
      previous = head.position;
    }
  }

  /** About where the events recorded after `time` begin: the application's clocks may disagree. */
  async positionAt(time: number): Promise<number> {
    const { position: end } = await this.head();
    const [position] = await positionsAt(this.database.backend.control, [time], end);
    return position as number;
  }

  async #ask({ typesAfter, shallow }: HeadRequest): Promise<LogHead> {
    const request = { typesAfter, shallow, expectsEvents: this.#expectsEvents };
    this.#expectsEvents = false;
    try {
      await Promise.resolve().then(() => this.database.ready());
      return await this.database.backend.head(request);
    } finally {
      this.#asking = undefined;
    }
  }
}
