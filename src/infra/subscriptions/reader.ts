import { Loop } from '../delivery/loop.js';
import type { Troubles } from '../delivery/troubles.js';
import { PARTITIONS } from '../events/envelope.js';
import type { Follower, News } from '../log/feed.js';
import { MAX_PAGE, PAGE_BYTES, Pager } from '../log/pager.js';
import { readWholePage } from '../log/whole-page.js';
import type { EventRow, Where } from '../stores/records.js';
import type { Intake, Partition } from './partition.js';
import type { Runtime } from './runtime.js';
import type { Saver } from './saver.js';

/** Reading goes on while fewer events than this wait in memory. */
const READ_AHEAD = 500;
/** And fewer bytes than this, or than its part of what all of a process's subscriptions may hold. */
const MAX_BYTES = 16 * 1024 * 1024;
const MAX_PROCESS_BYTES = 48 * 1024 * 1024;
const PAGE_BESIDE_UNITS = 128;
/** After a crash, so that the next one leaves few events to suspect. */
const WARY_PAGE = 128;

/** Reads a subscription's events from the log into its lanes, as far as the feed has seen. */
export class Reader implements Follower {
  readonly pollInterval: number;
  readonly troubles: Troubles;
  readonly loop: Loop;
  /** Whether it has stopped reading until the lanes have room. */
  full = false;
  #wary = false;
  readonly #pager: Pager;
  /** While it has nothing to read: how far these partitions have come, without being told. */
  #idle: { readonly partitions: readonly Partition[]; position: number } | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly lanes: Intake,
    private readonly saver: Saver,
  ) {
    this.pollInterval = runtime.settings.pollInterval;
    this.troubles = runtime.troubles;
    this.#pager = new Pager(runtime.control);
    this.loop = new Loop({ step: () => this.#readPage(), ...runtime.troubles.of('read') });
  }

  get following(): boolean {
    return this.runtime.partitions.size > 0;
  }

  get selective(): boolean {
    return this.runtime.filter.types !== undefined;
  }

  /** The most events that can be handled after a crash, and not be saved when the next one comes. */
  get waryEvents(): number {
    return 2 * (WARY_PAGE + this.#window(true));
  }

  /** Events that it does not take cost neither a query nor a turn of its loop. */
  hear({ after, end, types }: News): void {
    const { filter } = this.runtime;
    const idle = this.#idle;
    if (idle && idle.position >= after && types && !types.some((type) => filter.takes(type)))
      idle.position = end;
    else this.wake();
  }

  startOver(wentBack: Error | undefined): void {
    const { partitions, chores } = this.runtime;
    for (const partition of partitions.values()) partition.distrust();
    chores.wake();
    if (wentBack) this.runtime.report(wentBack);
  }

  wake(): void {
    this.updatePartitions();
    this.#idle = undefined;
    this.loop.wake();
  }

  /** Tells the partitions how far it has come without reading. */
  updatePartitions(): void {
    const { partitions = [], position = 0 } = this.#idle ?? {};
    for (const partition of partitions) partition.read = Math.max(partition.read, position);
  }

  lanesProgressed(): void {
    if (this.full && this.#hasRoom()) this.loop.wake();
  }

  async #readPage(): Promise<boolean> {
    const { pacer, shared, log } = this.runtime;
    this.updatePartitions();
    this.#idle = undefined;
    const partitions = this.runtime.working;
    const head = shared.feed.position;
    const after = Math.min(...partitions.map(({ read }) => read));
    const wary = (this.#wary = partitions.some(({ suspectUntil }) => after < suspectUntil));
    this.full = after < head && !this.#hasRoom();
    if (after >= head) this.#idle = { partitions, position: head };
    if (after >= head || this.full) return false;

    if (wary) await this.saver.save();
    const reading = { checkedAt: performance.now() };
    const where = this.#where(partitions, after);
    const { rows, end } = await readWholePage(log, this.#pager, after, head, where, {
      positions: wary ? WARY_PAGE : pacer.contended ? PAGE_BESIDE_UNITS : undefined,
      bytes: Math.min(PAGE_BYTES, this.#allowance()),
    });
    const byId = new Array<Partition | undefined>(PARTITIONS);
    for (const partition of partitions) byId[partition.id] = partition;
    for (const row of rows) {
      const partition = byId[row.partition];
      const position = row.position as number;
      if (!partition || position <= partition.read) continue;
      if (position <= partition.frontier && position <= partition.through(row.type)) continue;
      partition.open.add(row);
      this.lanes.add({ partition, row, reading });
    }
    for (const partition of partitions) partition.read = Math.max(partition.read, end);
    this.lanes.drain();
    if (end < head) await pacer.restIfDue();
    return true;
  }

  #where(partitions: readonly Partition[], after: number): Where<EventRow> {
    const { types, where } = this.runtime.filter;
    const partition =
      partitions.length < PARTITIONS ? { in: partitions.map(({ id }) => id) } : undefined;
    // The spread goes last, since V8 is slow to add a property to one.
    if (!types || partitions.every(({ frontier }) => frontier <= after))
      return { partition, ...where };
    // While it looks for late events, the types that are far ahead need not be fetched.
    const due = (type: string): boolean =>
      partitions.some((each) => each.through(type) < after + MAX_PAGE);
    return { type: { in: types.filter(due) }, partition };
  }

  #hasRoom(): boolean {
    const { size, bytes } = this.lanes;
    return size < this.#window(this.#wary) && bytes < this.#allowance();
  }

  #window(wary: boolean): number {
    const { concurrency } = this.runtime.settings;
    return wary ? Math.max(WARY_PAGE, concurrency * 2) : Math.max(READ_AHEAD, concurrency * 4);
  }

  #allowance(): number {
    return Math.min(MAX_BYTES, MAX_PROCESS_BYTES / this.runtime.shared.feed.members.size);
  }
}
