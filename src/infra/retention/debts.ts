import { isBar, labelOf } from '../delivery/labels.js';
import { Notes } from '../delivery/notes.js';
import type { Catalog } from '../events/catalog.js';
import { Filter, LOOK_BACK_MS } from '../log/filter.js';
import { type Coverage, FilterHistory } from '../log/filter-history.js';
import type { Session } from '../stores/port.js';
import type { EventRow, WorkerRow } from '../stores/records.js';
import type { StreamKey } from '../stores/stream-pages.js';
import { groupBy } from '../support/group-by.js';
import { aggregateKey } from '../transaction/run/retry.js';

type Test = (event: EventRow) => boolean;

/** What subscriptions have yet to get, whether or not they are running, through one pass over the log. */
export class Debts {
  /** The subscriptions that have held an event back. */
  readonly creditors = new Set<string>();
  // What has held an event back does so for the rest of the pass, even if it has moved on since.
  // Otherwise later events would go before it, and leave a hole in what the next reader gets.
  readonly #lags: Test[] = [];
  /** By aggregate, the version from which on it is held. */
  readonly #held = new Map<string, number>();

  constructor(private readonly catalog: Catalog) {}

  /** Those of `events` that nobody is owed. */
  async free(session: Session, events: readonly EventRow[]): Promise<EventRow[]> {
    const known = (event: EventRow): boolean =>
      this.#lags.some((lags) => lags(event)) ||
      event.version >= (this.#held.get(keyOf(event)) ?? Infinity);
    const owed = new Set(events.filter(known));
    for (const { name, lags, holds, late } of await this.#read(session, events)) {
      const ahead = events.filter(lags);
      if (ahead.some((event) => !owed.has(event))) this.#lags.push(lags);
      const held = events.filter((event) => event.version >= (holds.get(keyOf(event)) ?? Infinity));
      for (const event of held) if (!known(event)) this.#held.set(keyOf(event), event.version);
      const its = [
        ...ahead,
        ...held,
        ...events.filter(({ position }) => late.has(position as number)),
      ];
      for (const event of its) owed.add(event);
      if (its.length > 0) this.creditors.add(name);
    }
    return events.filter((event) => !owed.has(event));
  }

  async #read(session: Session, events: readonly EventRow[]) {
    const subscriptions = events.length > 0 ? await session.select('subscriptions', {}) : [];
    if (subscriptions.length === 0) return [];

    // In this order: a replay shows in its worker until the partitions are rewound, and a filter or
    // a hold is stored before a partition moves on from it.
    const workers = byOwner(await session.select('workers', {}));
    const partitions = byOwner(await session.select('partitions', {}));
    const lists = { in: subscriptions.map((row) => new Notes(row).filters) };
    const filters = byOwner(await session.select('holds', { subscription: lists }));
    const aggregateId = { in: [...new Set(events.map((event) => event.aggregateId))] };
    const holds = byOwner(await session.select('holds', { aggregateId }, { clip: 0 }));

    return subscriptions.map((row) => {
      const { name } = row;
      const { prefix, latePrefix } = new Notes(row);
      const history = new FilterHistory(row, filters(prefix));
      const processes = workers(name).filter(({ id }) => !isBar(id));
      const coverages = processes.some(({ role }) => role === 'replaying')
        ? new Map<number, Coverage>()
        : history.coverage([...partitions(name), ...partitions(prefix)]);
      const late = holds(prefix).filter(({ subscription }) => subscription.startsWith(latePrefix));
      return {
        name,
        lags: aheadOf(history, processes, coverages, this.catalog),
        holds: new Map(holds(name).map((hold) => [keyOf(hold), hold.version])),
        late: new Set(late.map(({ position }) => position)),
      };
    });
  }
}

function keyOf(row: StreamKey): string {
  return aggregateKey(row.aggregateType, row.aggregateId);
}

/** Gives a lookup by a subscription's name, or by the prefix of its notes. */
function byOwner<Row extends { subscription: string }>(rows: Row[]): (name: string) => Row[] {
  const groups = groupBy(rows, ({ subscription }) => Notes.prefixOf(subscription) ?? subscription);
  return (name) => groups.get(name) ?? [];
}

/** A partition with no coverage is about to start at the beginning. */
function aheadOf(
  history: FilterHistory,
  processes: readonly WorkerRow[],
  coverages: ReadonlyMap<number, Coverage>,
  catalog: Catalog,
): Test {
  // A raised version stores its types only as its reset commits. Until then, any may be among them.
  const isUnknown = (id: string): boolean =>
    (labelOf(id)?.filter ?? history.base.id) !== history.ofWorker(id).id;
  if (processes.some(({ id, role }) => role === 'replaying' && isUnknown(id))) return () => true;
  const movedLast = ({ id }: Filter): boolean =>
    [...coverages.values()].some(({ positions, frontier }) => positions.get(id) === frontier);
  const inUse = Filter.union([
    history.latest,
    ...processes.map(({ id }) => history.ofWorker(id)),
    ...history.filters.filter(movedLast),
  ]);
  const everUsed = Filter.union(history.filters);
  const recently = Date.now() - LOOK_BACK_MS;
  // A rollback brings a dropped type back, and a deployment a new name. Neither is awaited for ever.
  return ({ type, partition, position, recordedAt }) => {
    const recent = recordedAt >= recently;
    if (!everUsed.takes(type))
      return recent && catalog.aliases(type).some((name) => inUse.takes(name));
    const reached = coverages.get(partition)?.through(type) ?? 0;
    return (position as number) > reached && (recent || inUse.takes(type));
  };
}
