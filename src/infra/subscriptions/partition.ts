import type { Coverage } from '../log/filter-history.js';
import type { Landmark, Timeline } from '../log/timeline.js';
import type { EventRow, Fact, HoldRow } from '../stores/records.js';
import type { StreamKey } from '../stores/stream-pages.js';

/** An aggregate, or a single late event, that has been set aside, as its partition's owner knows it. */
export interface Hold {
  /** Without its error, which can be long. */
  row: HoldRow;
  /** The position of the last of its events that the main flow has passed over. */
  through: number;
  /** When `row` was stored or read, on this process's clock. */
  knownAt: number;
  /** It was taken over from a process that died, and has not been tried here. */
  inherited?: boolean;
  /** Set while it waits for its time. */
  timer?: NodeJS.Timeout | undefined;
}

/** The events of one query. */
export interface Reading {
  /** When it was last certain that none of them had been redacted since, on this process's clock. */
  checkedAt: number;
  checking?: Promise<void> | undefined;
}

export type HoldKey = Pick<HoldRow, 'subscription' | 'aggregateType' | 'aggregateId'>;

export interface EventItem {
  readonly partition: Partition;
  readonly row: EventRow;
  readonly reading: Reading;
  readonly hold?: undefined;
}

/** What a lane is to do: deliver the next event, or work off a hold. */
export type Item =
  EventItem | { readonly partition: Partition; readonly row?: undefined; readonly hold: Hold };

/** Where items wait for the handler: a subscription's lanes, or a projection's batches. */
export interface Intake {
  readonly size: number;
  readonly bytes: number;
  readonly running: number;
  add(item: Item): void;
  /** Starts what can be started. */
  drain(): void;
}

/** A partition that this process owns, and how far it has come. */
export class Partition {
  /** `leaving` starts nothing new; `gone` is no longer ours, or no longer to be trusted. */
  state: 'working' | 'leaving' | 'gone' = 'working';
  /** Its events up to here have been read from the log. */
  read: number;
  /** Those of them that are not finished, in order. */
  readonly open = new Set<EventRow>();
  /** The position of the last of them that is finished. */
  finished = 0;
  /** The lowest that the row which keeps its filter's position can hold, unless the database goes back. */
  stored: number;
  /** Whether its state has proved to be other than this process believed. */
  isDistrusted = false;
  /** Rises when one of its `expectations` is withdrawn. */
  revision = 0;
  readonly holds = new Map<string, Hold>();
  /** For each aggregate, the late events that wait, in order. Only the first is ever due. */
  readonly late = new Map<string, Hold[]>();
  /** An event up to here may be what killed the last owner. */
  suspectUntil = 0;
  /** An event up to here comes late: a process that did not take it has passed it. */
  readonly frontier: number;
  running = 0;
  /** How many pieces of work have been started in it. */
  runs = 0;
  #finishedId = '';
  /** In the order of their writes. Each is kept until the position moves past `at`. */
  readonly #expected = new Map<string, { readonly fact: Fact; readonly at: number }>();
  readonly #through = new Map<string, number>();

  /**
   * @param saved Its events up to here are finished, by what is stored.
   * @param filterPosition What its filter has stored, which may be less.
   * @param filterProgress The name under which its filter keeps a position, if it does.
   * @param inLogOrder Whether a hold stops all behind it, and not only its aggregate.
   */
  constructor(
    readonly id: number,
    readonly owner: string,
    readonly timeline: Timeline,
    public saved: number,
    filterPosition: number,
    private readonly coverage: Coverage,
    readonly filterProgress: string | undefined,
    private readonly inLogOrder: boolean,
  ) {
    this.read = saved;
    this.stored = filterPosition;
    this.frontier = coverage.frontier;
  }

  /** Every event up to here is handled or held. */
  get safe(): number {
    const limit = this.inLogOrder ? this.heldAt : Infinity;
    for (const first of this.open) return Math.min(limit, (first.position as number) - 1);
    return Math.min(limit, this.read);
  }

  /** As `safe`, but no further than an event of its own can vouch for. Pruning spares that one. */
  get proven(): { position: number; landmark: Landmark } {
    const landmark = { position: this.finished, id: this.#finishedId };
    return { position: Math.min(this.safe, this.finished), landmark };
  }

  /**
   * Shows that the database still has the writes that did not move the position. It goes back to a
   * moment, so it is enough to ask for the last hold that was stored and the last that was cleared.
   */
  get expectations(): Fact[] {
    if (this.#expected.size === 0) return [];
    const facts = [...this.#expected.values()].map(({ fact }) => fact);
    const last = (exists: boolean) => facts.findLast((fact) => fact.exists === exists) ?? [];
    return [last(true), last(false)].flat();
  }

  /** Where the first of its holds ends. */
  get heldAt(): number {
    if (this.holds.size + this.late.size === 0) return Infinity;
    let position = Infinity;
    for (const { through } of this.firstHolds()) position = Math.min(position, through);
    return position;
  }

  /** How far this type had come when the partition was taken. */
  through(type: string): number {
    let position = this.#through.get(type);
    if (position === undefined) this.#through.set(type, (position = this.coverage.through(type)));
    return position;
  }

  /** The holds that can be due or parked. */
  *firstHolds(): Generator<Hold> {
    yield* this.holds.values();
    for (const [first] of this.late.values()) if (first) yield first;
  }

  /** The hold that an event belongs to, because its aggregate is set aside. */
  holdOwing(row: EventRow): Hold | undefined {
    const hold = this.holds.size > 0 ? this.holds.get(streamOf(row)) : undefined;
    // A late event may lie before all that the hold owes.
    const before =
      hold && (row.position as number) <= this.frontier && row.version < hold.row.version;
    return before ? undefined : hold;
  }

  /** Passes over an event, if a hold owes it. */
  leaveToHold(row: EventRow): boolean {
    const hold = this.holdOwing(row);
    if (!hold) return false;
    hold.through = Math.max(hold.through, row.position as number);
    this.finish(row);
    return true;
  }

  finish(row: EventRow): void {
    this.open.delete(row);
    if ((row.position as number) <= this.finished) return;
    this.finished = row.position as number;
    this.#finishedId = row.id;
  }

  /** Counts a piece of work as started. */
  enter(): void {
    this.running++;
    this.runs++;
  }

  storedAt(position: number): void {
    if (position <= this.saved) return;
    this.saved = this.stored = position;
    for (const [name, { at }] of this.#expected) if (at < position) this.#expected.delete(name);
  }

  expect(name: string, fact: Fact): void {
    this.#expected.delete(name);
    this.#expected.set(name, { fact, at: Math.max(this.saved, this.safe) });
  }

  /** @param version Nothing if it has been cleared. An operator may raise it. */
  expectHold(key: HoldKey, version: number | undefined): void {
    const where = version === undefined ? key : { ...key, version: { gt: version - 1 } };
    this.expect(nameOf(key), { kind: 'holds', where, exists: version !== undefined });
  }

  /** For a hold that is about to be stored or cleared. */
  withdrawExpectation(key: HoldKey): void {
    if (this.#expected.delete(nameOf(key))) this.revision++;
  }

  /** Gives it up, to be read again. Only what its own events prove is still saved. */
  distrust(): void {
    this.isDistrusted = true;
    this.stop('leaving');
  }

  stop(state: 'leaving' | 'gone'): void {
    if (this.state === 'gone' || this.state === state) return;
    this.state = state;
    for (const hold of this.firstHolds()) clearTimeout(hold.timer);
  }
}

export function holdOf(row: HoldRow, through: number): Hold {
  return { row: { ...row, error: null }, through, knownAt: performance.now() };
}

function nameOf(key: HoldKey): string {
  return `${key.subscription}\0${streamOf(key)}`;
}

export function streamOf({ aggregateType, aggregateId }: StreamKey): string {
  return `${aggregateType}\0${aggregateId}`;
}
