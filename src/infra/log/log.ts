import { Wakeup } from '../delivery/wakeup.js';
import { ignore, pause } from '../support/async.js';
import type { HeadRequest, LogHead } from '../stores/port.js';
import { lockTimeout } from '../support/semaphore.js';
import type { Database } from '../transaction/database/database.js';
import { DatabaseWentBackError } from './errors.js';
import { positionsAt } from './positions-at.js';
import { Timeline } from './timeline.js';

const STALL_MS = 20;

/** The committed events of one store, by position. */
export class Log {
  /** Wakes when events may have been committed. */
  readonly wakeup = new Wakeup();
  /** The timeline is replaced when a head shows that the log is not the one that was seen before. */
  timeline = new Timeline();
  /** Set when the log has last gone back for certain. */
  wentBack: DatabaseWentBackError | undefined;
  /** Told at once of a new timeline. */
  onNewTimeline: (wentBack: DatabaseWentBackError | undefined) => void = ignore;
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
    const landmark = this.timeline.end?.position ?? undefined;
    const request = { typesAfter, shallow, landmark, expectsEvents: this.#expectsEvents };
    this.#expectsEvents = false;
    try {
      await Promise.resolve().then(() => this.database.ready());
      const head = await this.database.backend.head(request);
      this.#follow(head);
      return head;
    } finally {
      this.#asking = undefined;
    }
  }

  /** Each answer must have the last event of the one before, which ties them all to one history. */
  #follow({ position, id, idAtLandmark }: LogHead): void {
    const { end } = this.timeline;
    if (end && idAtLandmark !== end.id) {
      // A gap may be the work of pruning. It may also hide that the log went back, and grew again.
      const certain = position < (end.position as number) || idAtLandmark !== undefined;
      if (certain) this.wentBack = new DatabaseWentBackError(end.position as number);
      this.timeline = new Timeline();
      this.onNewTimeline(certain ? this.wentBack : undefined);
    }
    this.timeline.end = id === undefined ? undefined : { position, id };
  }
}
