import { ignore, pause } from '../support/async.js';
import type { LogHead } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import { lockTimeout } from '../support/semaphore.js';
import type { Gateway } from '../transaction/gateway.js';
import { Bell } from './bell.js';

const MAX_PAGE = 1000;
const FIRST_PAGE = 32;
const PAGE_CHARACTERS = 4 * 1024 * 1024;
const STALL_MS = 20;

/** The committed events of one store, by position. */
export class Log {
  /** Rings when events may have been committed. */
  readonly bell = new Bell();
  #asking: Promise<LogHead> | undefined;
  #askingNext: Promise<LogHead> | undefined;

  constructor(readonly gateway: Gateway) {}

  /** Callers share an answer, but never one that was asked for before they called. */
  head(): Promise<LogHead> {
    if (!this.#asking) return (this.#asking = this.#ask());
    return (this.#askingNext ??= this.#asking.then(ignore, ignore).then(() => {
      this.#askingNext = undefined;
      return this.#asking ?? this.head();
    }));
  }

  /** The position that everything committed before the call has, or is below. */
  async end(): Promise<number> {
    const { lockTimeout: limit } = this.gateway.backend;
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

  async #ask(): Promise<LogHead> {
    try {
      await Promise.resolve().then(() => this.gateway.ready());
      return await this.gateway.backend.head();
    } finally {
      this.#asking = undefined;
    }
  }
}

/** Reads ranges of positions, sized so that large events do not fill the memory. */
export class Pager {
  #size = FIRST_PAGE;

  constructor(private readonly gateway: Gateway) {}

  /** By range and not by LIMIT, so that a filter that matches little still does bounded work. */
  async read(
    after: number,
    head: number,
    filter: Where<EventRow>,
    maxSize = MAX_PAGE,
  ): Promise<{ rows: EventRow[]; end: number }> {
    const end = Math.min(head, after + Math.min(this.#size, maxSize));
    const where = { ...filter, position: { gt: after, lte: end } };
    const rows = await this.gateway.backend.control.select('events', where, {
      orderBy: 'position',
    });
    let characters = 1;
    for (const row of rows) characters += row.data.length;
    const fitting = Math.floor((PAGE_CHARACTERS * (end - after)) / characters);
    this.#size = Math.max(1, Math.min(MAX_PAGE, this.#size * 2, fitting));
    return { rows, end };
  }
}
