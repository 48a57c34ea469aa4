// Chained by hand: this runs for each event of a backlog, and a synchronous handler costs no promise.
import { type Awaitable, isPromise } from '../support/async.js';
import { Queue } from '../support/queue.js';
import type { Pacer } from './pacer.js';
import { Starter } from './starter.js';

export interface LaneWork<Item> {
  laneOf(item: Item): string | number;
  /** About how many bytes of memory it takes. */
  weigh(item: Item): number;
  /** It must not throw. */
  run(item: Item, now: number): Awaitable<void>;
  /** Told whenever the queue has become empty, or a slot free. */
  progressed(): void;
}

/** Runs items in order within a lane, and up to `concurrency` lanes at once. */
export class Lanes<Item> {
  /** Items that are waiting or running. */
  size = 0;
  bytes = 0;
  running = 0;
  readonly #ready = new Queue<Item>();
  /** For each lane that is running, the items that have come up behind it. */
  readonly #busy = new Map<string | number, Queue<Item>>();
  readonly #starter: Starter;

  constructor(
    private readonly concurrency: number,
    private readonly pacer: Pacer,
    private readonly work: LaneWork<Item>,
  ) {
    this.#starter = new Starter(pacer, {
      canStart: () => this.running < concurrency && this.#ready.length > 0,
      start: () => this.#start(this.#ready.shift() as Item, performance.now()),
      paused: () => work.progressed(),
    });
  }

  add(item: Item): void {
    this.#ready.push(item);
    this.size++;
    this.bytes += this.work.weigh(item);
  }

  drain(): void {
    this.#starter.startAll();
  }

  #start(item: Item, now: number): void {
    const behind = this.#busy.size > 0 ? this.#busy.get(this.work.laneOf(item)) : undefined;
    if (behind) {
      behind.push(item);
      return;
    }
    this.running++;
    const done = this.work.run(item, now);
    if (!isPromise(done)) {
      this.running--;
      this.#drop(item);
    } else if (this.concurrency === 1) {
      void done.then(() => this.#finish(item));
    } else {
      void this.#follow(item, done);
    }
  }

  #drop(item: Item): void {
    this.size--;
    this.bytes -= this.work.weigh(item);
  }

  #finish(item: Item): void {
    this.running--;
    this.#drop(item);
    this.drain();
  }

  async #follow(item: Item, done: Promise<void>): Promise<void> {
    const lane = this.work.laneOf(item);
    const behind = new Queue<Item>();
    this.#busy.set(lane, behind);
    await done;
    for (let next = behind.shift(); next; next = behind.shift()) {
      this.#drop(item);
      item = next;
      this.work.progressed();
      await this.pacer.restIfDue();
      await this.work.run(item, performance.now());
    }
    this.#busy.delete(lane);
    this.#finish(item);
  }
}
