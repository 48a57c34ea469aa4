import { labelOf } from '../delivery/labels.js';
import { Notes } from '../delivery/notes.js';
import { PARTITIONS } from '../events/envelope.js';
import type { EventRow, HoldRow, PartitionRow, SubscriptionRow, Where } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { Filter } from './filter.js';
import { EVENTS_ONLY } from './placeholder.js';
import { isProjectionNote, type ProjectionNote, readProjectionNote } from './projection-rows.js';

/** Where a filter begins with the types that it is the first to take. */
export interface Beginning {
  /** By partition. */
  readonly starts: readonly number[];
  /** Other names for what was taken before. They go back to `renamedStart`. */
  readonly renamed?: readonly string[];
  readonly renamedStart?: number;
}

interface Entry extends Beginning {
  readonly filter: Filter;
  /** When a process last started with it. */
  readonly usedAt: number;
}

/** How far one partition has come with each type. */
export interface Coverage {
  /** The partition's own position, which no type is ahead of. An event up to here comes late. */
  readonly frontier: number;
  /** The position of each filter, by its id. */
  readonly positions: ReadonlyMap<string, number>;
  /** The events of this type up to the result are handled, held, or were never owed. */
  through(type: string | undefined): number;
}

/**
 * The filters that a subscription has run with. A process moves a partition past the types that it
 * does not take, so once there are two filters, each keeps a position of its own beside the
 * partition's, and a type goes on from the furthest filter that takes it.
 */
export class FilterHistory {
  readonly notes: Notes;
  /** That of the processes that keep no position of their own, release 1 among them. */
  readonly base: Filter;
  /** Empty while there has been only one filter. */
  readonly entries: readonly Entry[];
  /** Nothing for a subscription. */
  readonly projection: ProjectionNote | undefined;

  /** @param rows The holds under `notes.filters`. */
  constructor(
    readonly subscription: SubscriptionRow,
    rows: readonly HoldRow[],
  ) {
    this.notes = new Notes(subscription);
    [this.projection] = rows.filter(isProjectionNote).map(readProjectionNote);
    this.base =
      this.projection?.base ??
      new Filter(JSON.parse(subscription.types ?? 'null') as string[] | null);
    const filters = rows.filter((row) => !isProjectionNote(row));
    this.entries = filters.map(({ error, retryAt }) => {
      const { types, ...beginning } = JSON.parse(error as string) as Beginning & {
        types?: string[];
      };
      return { ...beginning, filter: new Filter(types), usedAt: retryAt as number };
    });
  }

  get filters(): Filter[] {
    return [this.base, ...this.entries.map(({ filter }) => filter)];
  }

  /** The one that a process last started with. */
  get latest(): Filter {
    return this.entries.toSorted((a, b) => b.usedAt - a.usedAt)[0]?.filter ?? this.base;
  }

  /** The names in the table of partitions that hold the filters' positions. */
  get progressNames(): string[] {
    return this.entries.map(({ filter }) => this.notes.progressOf(filter.id));
  }

  has({ id }: Filter): boolean {
    return this.entries.some(({ filter }) => filter.id === id);
  }

  ofWorker(workerId: string): Filter {
    const id = labelOf(workerId)?.filter;
    return this.filters.find((filter) => filter.id === id) ?? this.base;
  }

  noteFor({ id, types }: Filter, beginning: Beginning, usedAt: number): HoldRow {
    return {
      subscription: this.notes.filters,
      aggregateType: '',
      aggregateId: id,
      partition: 0,
      version: 0,
      position: 0,
      eventId: '',
      eventType: '',
      attempts: 0,
      retryAt: usedAt,
      error: JSON.stringify({ types, ...beginning }),
    };
  }

  /** @param rows Partition rows, the subscription's own and those under `progressNames`. */
  coverage(rows: readonly PartitionRow[]): Map<number, Coverage> {
    const coverages = new Map<number, Coverage>();
    for (const [partition, group] of groupBy(rows, (row) => row.partition)) {
      const stored = new Map(group.map((row) => [row.subscription, row.position]));
      const frontier = stored.get(this.subscription.name);
      if (frontier !== undefined && partition < PARTITIONS)
        coverages.set(partition, this.#coverageOf(partition, frontier, stored));
    }
    return coverages;
  }

  /** The types that `filter` takes, as far as any list tells them apart. */
  typesOf(filter: Filter): readonly (string | undefined)[] {
    return filter.types ?? [...this.#namedTypes(), undefined];
  }

  /** Conditions, which do not overlap, for the events of `filter` that these partitions have not reached. */
  ahead(filter: Filter, coverages: ReadonlyMap<number, Coverage>, end: number): Where<EventRow>[] {
    const limitsOf = (type: string | undefined): number[] =>
      Array.from({ length: PARTITIONS }, (_, id) => coverages.get(id)?.through(type) ?? end);
    const groups = groupBy(this.typesOf(filter), (type) => limitsOf(type).join());
    return [...groups.values()].flatMap((types) => {
      const limits = limitsOf(types[0]);
      const gt = Math.min(...limits);
      if (gt >= end) return [];
      const even = limits.every((limit) => limit === gt);
      const type = types.includes(undefined)
        ? { notIn: this.#namedTypes().filter((name) => !types.includes(name)) }
        : { in: types as string[] };
      const position = { gt, lte: end, gtByPartition: even ? undefined : limits };
      return { type, position, ...EVENTS_ONLY };
    });
  }

  #namedTypes(): string[] {
    return [...new Set(this.filters.flatMap(({ types }) => types ?? []))];
  }

  #coverageOf(partition: number, frontier: number, stored: ReadonlyMap<string, number>): Coverage {
    // A filter is ahead of its partition only after a replay by release 1.
    const positions = new Map(
      this.entries.map(({ filter: { id } }) => [
        id,
        Math.min(frontier, stored.get(this.notes.progressOf(id)) ?? 0),
      ]),
    );
    if (frontier > Math.max(0, ...positions.values())) positions.set(this.base.id, frontier);
    const through = (type: string | undefined): number => {
      const takers = this.entries.filter(({ filter }) => filter.takes(type));
      const starts = takers.map(({ starts, renamed, renamedStart = 0 }) =>
        renamed?.includes(type as string) ? renamedStart : (starts[partition] ?? 0),
      );
      const reached = this.filters
        .filter((filter) => filter.takes(type))
        .map(({ id }) => positions.get(id) ?? 0);
      return Math.min(frontier, Math.max(Math.min(...starts), ...reached));
    };
    return { frontier, positions, through };
  }
}
