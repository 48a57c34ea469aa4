import type { Coverage } from '../log/filter-history.js';
import type { EventRow, HoldRow } from '../stores/records.js';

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
  timer?: NodeJS.Timeout;
}

export interface EventItem {
  readonly partition: Partition;
  readonly row: EventRow;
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
  /** The last of them that is finished. */
  finished = 0;
  readonly holds = new Map<string, Hold>();
  /** For each aggregate, the late events that wait, in order. Only the first is ever due. */
  readonly late = new Map<string, Hold[]>();
  /** An event up to here may be what killed the last owner. */
  suspectUntil = 0;
  /** An event up to here comes late: a process that did not take it has passed it. */
  readonly frontier: number;
  running = 0;
  readonly #through = new Map<string, number>();

  /**
   * @param saved The position in the database.
   * @param filterProgress The name under which its filter keeps a position, if it does.
   * @param inLogOrder Whether a hold stops all behind it, and not only its aggregate.
   */
  constructor(
    readonly id: number,
    readonly owner: string,
    public saved: number,
    private readonly coverage: Coverage,
    readonly filterProgress: string | undefined,
    private readonly inLogOrder: boolean,
  ) {
    this.read = saved;
    this.frontier = coverage.frontier;
  }

  /** Every event up to here is handled or held. */
  get safe(): number {
    const limit = this.inLogOrder ? this.heldAt : Infinity;
    for (const first of this.open) return Math.min(limit, (first.position as number) - 1);
    return Math.min(limit, this.read);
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
    this.finished = Math.max(this.finished, row.position as number);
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

export function streamOf({ aggregateType, aggregateId }: EventRow | HoldRow): string {
  return `${aggregateType}\0${aggregateId}`;
}
