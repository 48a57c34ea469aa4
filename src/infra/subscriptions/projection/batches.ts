import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { Failure } from '../../delivery/attempts.js';
import { DeliveryTimeoutError, Fenced } from '../../delivery/errors.js';
import { PARTITIONS } from '../../events/envelope.js';
import { PAGE_BYTES, sizeOf } from '../../log/pager.js';
import { CommitOutcomeUnknownError, DeadlockError } from '../../support/errors.js';
import { Queue } from '../../support/queue.js';
import { rootCause } from '../../transaction/run/retry.js';
import { Batch } from './batch.js';
import { BatchPace } from './batch-pace.js';
import type { Deliverer } from '../deliverer.js';
import type { EventItem, Intake, Item } from '../partition.js';
import type { Runtime } from '../runtime.js';

/** No more than go under the crash guard, which must find the one that killed a batch. */
const MAX_EVENTS = 500;
/** Batches that share rows deadlock far more than single events, and a server is slow to notice. */
const SINGLY_AFTER_DEADLOCK_MS = 10_000;

/** The work of some partitions, which is done one transaction at a time. */
interface Lane {
  events: EventItem[];
  readonly holds: Queue<Item>;
  busy: boolean;
  /** One of so many next events fails its commit. Halving finds it. */
  suspects: number;
  /** An event that has failed in a batch. It is charged once those before it are committed. */
  failed?: { readonly item: EventItem; readonly failure: Failure } | undefined;
}

/**
 * Gives a projection's waiting events to batches. Whatever needs more than a first attempt goes on
 * alone to the deliverer, as a subscription's event does.
 */
export class Batches implements Intake {
  size = 0;
  bytes = 0;
  running = 0;
  readonly #lanes: Lane[] = [];
  readonly #laneOf = new Map<number, Lane>();
  readonly #pace: BatchPace;
  #singlyUntil = 0;
  #toldOfLate = false;

  /** @param progressed Told whenever events have left the queue. */
  constructor(
    private readonly runtime: Runtime,
    private readonly deliverer: Deliverer,
    private readonly progressed: () => void,
  ) {
    this.#pace = new BatchPace(runtime);
  }

  add(item: Item): void {
    const lane = this.#laneOf.get(item.partition.id) ?? this.#deal(item.partition.id);
    if (!item.row) {
      lane.holds.push(item);
      return;
    }
    lane.events.push(item);
    this.size++;
    this.bytes += sizeOf(item.row);
    if ((item.row.position as number) <= item.partition.frontier) this.#tellOfLate(item);
  }

  drain(): void {
    for (const lane of this.#lanes) if (!lane.busy) void this.#work(lane);
    this.progressed();
  }

  /** As the partitions turn up, since their numbers follow a pattern when processes share them. */
  #deal(partition: number): Lane {
    const index = this.#laneOf.size % this.runtime.settings.concurrency;
    const lane = (this.#lanes[index] ??= {
      events: [],
      holds: new Queue(),
      busy: false,
      suspects: 0,
    });
    this.#laneOf.set(partition, lane);
    return lane;
  }

  async #work(lane: Lane): Promise<void> {
    lane.busy = true;
    this.running++;
    for (;;) {
      const startedAt = performance.now();
      // In turn, so that neither retries nor new events can keep the other waiting.
      const hold = lane.holds.shift();
      if (hold) await this.deliverer.run(hold, startedAt);
      const step = this.#start(lane);
      if (!hold && !step) break;
      await step;
      this.progressed();
      if (lane.events.length + lane.holds.length > 0)
        await this.#pace.rest(performance.now() - startedAt);
    }
    lane.busy = false;
    this.running--;
    this.progressed();
  }

  /** Starts on its next events. Gives nothing if they have to wait. */
  #start(lane: Lane): Promise<void> | undefined {
    const { runtime, deliverer } = this;
    if (lane.events.some(isStale)) {
      this.#forget(lane.events.filter(isStale));
      lane.events = lane.events.filter((item) => !isStale(item));
      lane.failed = undefined;
    }
    const now = performance.now();
    const [first] = lane.events;
    const limit = runtime.inLogOrder ? this.#barrier() : Infinity;
    if (!first || (first.row.position as number) > limit) return undefined;
    const failure = lane.failed?.item === first ? lane.failed.failure : undefined;
    if (!failure && !deliverer.needsCare(first, now))
      return this.#runBatch(lane, this.#gather(lane, limit, now));
    lane.failed = undefined;
    this.#forget(lane.events.splice(0, 1));
    return Promise.resolve(deliverer.run(first, now, failure));
  }

  /** In log order, the last position that may be handled now. */
  #barrier(): number {
    const { working } = this.runtime;
    if (working.length < PARTITIONS) return 0;
    return Math.min(...working.map(({ heldAt }) => heldAt));
  }

  #gather({ events, suspects, failed }: Lane, limit: number, now: number): EventItem[] {
    const most = now < this.#singlyUntil ? 1 : Math.ceil(suspects / 2) || MAX_EVENTS;
    const items: EventItem[] = [];
    let [bytes, last] = [0, 0];
    for (const item of events) {
      const position = item.row.position as number;
      // The queue goes back in the log where a partition was taken over.
      if (position < last || position > limit || item === failed?.item) break;
      if (last > 0 && this.deliverer.needsCare(item, now)) break;
      last = position;
      bytes += sizeOf(item.row);
      if (items.push(item) >= most || bytes >= PAGE_BYTES) break;
    }
    return items;
  }

  async #runBatch(lane: Lane, items: readonly EventItem[]): Promise<void> {
    const { runtime } = this;
    const partitions = new Set(items.map(({ partition }) => partition));
    for (const partition of partitions) partition.enter();
    const batch = new Batch(runtime, items, this.#pace.time);
    const failure = await batch.run();
    if (failure) {
      this.#recover(lane, items.slice(0, Math.max(1, batch.taken)), batch.hasCulprit, failure);
    } else {
      this.#forget(lane.events.splice(0, batch.taken));
      lane.suspects = Math.max(0, lane.suspects - batch.taken);
      runtime.troubles.clear('handler');
    }
    for (const partition of partitions) runtime.ranIn(partition);
  }

  #recover(lane: Lane, items: readonly EventItem[], hasCulprit: boolean, failure: Failure): void {
    const cause = rootCause(failure.error);
    if (cause instanceof DeadlockError && !this.runtime.inLogOrder)
      this.#singlyUntil = performance.now() + SINGLY_AFTER_DEADLOCK_MS;
    lane.failed = hasCulprit ? { item: items.at(-1) as EventItem, failure } : undefined;
    lane.suspects = hasCulprit ? 0 : items.length;
    // Only the database knows then how far these partitions have come.
    const inDoubt = [Fenced, CommitOutcomeUnknownError, DeliveryTimeoutError];
    if (!hasCulprit && inDoubt.some((Class) => cause instanceof Class))
      for (const { partition } of items) partition.stop('gone');
  }

  #forget(items: readonly EventItem[]): void {
    this.size -= items.length;
    for (const { row } of items) this.bytes -= sizeOf(row);
  }

  #tellOfLate({ row }: EventItem): void {
    if (this.#toldOfLate) return;
    this.#toldOfLate = true;
    const error = new InvalidArgumentError(
      `Projection ${quote(this.runtime.settings.name)} had gone past events of type ` +
        `${quote(row.type)} before that was among its \`types\`. They come now, after later ` +
        'events. If their order matters, raise `version` to rebuild.',
    );
    this.runtime.report(error);
  }
}

function isStale({ partition }: EventItem): boolean {
  return partition.state !== 'working';
}
