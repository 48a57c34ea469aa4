import type { EventRow, HoldRow } from '../stores/records.js';

/** An aggregate that has been set aside, as its partition's owner knows it. */
export interface Hold {
  row: HoldRow;
  /** The position of the last of its events that the main flow has passed over. */
  through: number;
  timer?: NodeJS.Timeout;
}

/** What a lane is to do: deliver the next event, or work off a hold. */
export type Item =
  | { readonly partition: Partition; readonly row: EventRow; readonly hold?: undefined }
  | { readonly partition: Partition; readonly row?: undefined; readonly hold: Hold };

/** A partition that this process owns, and how far it has come. */
export class Partition {
  /** `leaving` starts nothing new; `gone` is no longer ours, or no longer to be trusted. */
  state: 'working' | 'leaving' | 'gone' = 'working';
  /** Its events up to here have been read from the log. */
  read: number;
  /** Those of them that are not finished, in order. */
  readonly open = new Set<EventRow>();
  readonly holds = new Map<string, Hold>();
  running = 0;

  /** @param saved The position in the database. */
  constructor(
    readonly id: number,
    readonly owner: string,
    public saved: number,
  ) {
    this.read = saved;
  }

  /** Every event up to here is handled or held. */
  get safe(): number {
    for (const first of this.open) return (first.position as number) - 1;
    return this.read;
  }

  stop(state: 'leaving' | 'gone'): void {
    if (this.state === 'gone') return;
    this.state = state;
    for (const hold of this.holds.values()) clearTimeout(hold.timer);
  }
}

export function streamOf({ aggregateType, aggregateId }: EventRow | HoldRow): string {
  return `${aggregateType}\0${aggregateId}`;
}
