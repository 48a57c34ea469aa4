import { isBar } from '../delivery/labels.js';
import { Notes } from '../delivery/notes.js';
import type { Catalog } from '../events/catalog.js';
import { Filter, LOOK_BACK_MS } from '../log/filter.js';
import { type Coverage, FilterHistory } from '../log/filter-history.js';
import type { Session } from '../stores/port.js';
import type { EventRow, HoldRow, WorkerRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';

export interface Owed {
  readonly events: ReadonlySet<EventRow>;
  /** The names of the subscriptions. */
  readonly to: readonly string[];
}

/** Those of `events` that some subscription has yet to get, whether or not it is running. */
export async function owedAmong(
  session: Session,
  catalog: Catalog,
  events: readonly EventRow[],
): Promise<Owed> {
  const owed = { events: new Set<EventRow>(), to: [] as string[] };
  const subscriptions = events.length > 0 ? await session.select('subscriptions', {}) : [];
  if (subscriptions.length === 0) return owed;

  // In this order: a replay shows in its worker until the partitions are rewound, and a filter or a
  // hold is stored before a partition moves on from it.
  const workers = byOwner(await session.select('workers', {}));
  const partitions = byOwner(await session.select('partitions', {}));
  const lists = { in: subscriptions.map((row) => new Notes(row).filters) };
  const filters = byOwner(await session.select('holds', { subscription: lists }));
  const aggregateId = { in: [...new Set(events.map((event) => event.aggregateId))] };
  const holds = byOwner(await session.select('holds', { aggregateId }, { clip: 0 }));

  for (const row of subscriptions) {
    const { prefix, latePrefix } = new Notes(row);
    const history = new FilterHistory(row, filters(prefix));
    const processes = workers(row.name).filter(({ id }) => !isBar(id));
    const coverages = processes.some(({ role }) => role === 'replaying')
      ? new Map<number, Coverage>()
      : history.coverage([...partitions(row.name), ...partitions(prefix)]);
    const isAhead = aheadOf(history, processes, coverages, catalog);
    const late = holds(prefix).filter(({ subscription }) => subscription.startsWith(latePrefix));
    const isHeld = heldBy(holds(row.name), late);
    const its = events.filter((event) => isAhead(event) || isHeld(event));
    for (const event of its) owed.events.add(event);
    if (its.length > 0) owed.to.push(row.name);
  }
  return owed;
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
): (event: EventRow) => boolean {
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

function heldBy(own: readonly HoldRow[], late: readonly HoldRow[]): (event: EventRow) => boolean {
  const positions = new Set(late.map(({ position }) => position));
  const holds = groupBy(own, ({ aggregateId }) => aggregateId);
  return ({ aggregateType, aggregateId, version, position }) =>
    positions.has(position as number) ||
    (holds.get(aggregateId) ?? []).some(
      (hold) => hold.aggregateType === aggregateType && hold.version <= version,
    );
}
