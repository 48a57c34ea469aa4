import { isBar } from '../delivery/labels.js';
import { Notes, untagError } from '../delivery/notes.js';
import { Filter } from '../log/filter.js';
import { FilterHistory } from '../log/filter-history.js';
import { chunksOf } from '../support/chunks-of.js';
import { groupBy } from '../support/group-by.js';
import type { Session } from '../stores/port.js';
import type { HoldRow, Records, SubscriptionRow, Tally, WorkerRow } from '../stores/records.js';
import { reachedBefore } from './reached.js';
import type { SubscriptionStatus } from './types.js';

const POSITIONS_PER_CONDITION = 200;

/**
 * Reads the subscriptions' state from their rows, so that it needs no running process, in a number
 * of queries that does not grow with what they hold.
 * @param end The end of the log.
 * @param stuckHere Notes of this process, which it may not have been able to store.
 */
export async function readStatus(
  session: Session,
  end: number,
  name: string | undefined,
  stuckHere: readonly HoldRow[] = [],
): Promise<SubscriptionStatus[]> {
  const subscriptions = await session.select('subscriptions', { name }, { orderBy: 'name' });
  if (subscriptions.length === 0) return [];
  const only = name === undefined ? undefined : subscriptions[0];
  const partitionsOf = await rowsOf(session, 'partitions', only);
  const holdsOf = await rowsOf(session, 'holds', only);
  const workers = await session.select('workers', { subscription: name }, { orderBy: 'id' });
  const now = await session.now();
  const live = groupBy(
    workers.filter(({ id, expiresAt }) => expiresAt > now && !isBar(id)),
    ({ subscription }) => subscription,
  );

  const states = subscriptions.map((row) => {
    const notes = new Notes(row);
    const [own, noted] = [holdsOf(row.name), holdsOf(notes.prefix)];
    const under = (wanted: string): HoldRow[] =>
      noted.filter(({ subscription }) => subscription.startsWith(wanted));
    const history = new FilterHistory(row, under(notes.filters));
    const owners = live.get(row.name) ?? [];
    const filter = filterOf(history, owners);
    const late = under(notes.latePrefix).filter(({ eventType }) => filter.takes(eventType));
    const coverage = history.coverage([...partitionsOf(row.name), ...partitionsOf(notes.prefix)]);
    const latePositions = chunksOf(
      late.map(({ position }) => position),
      POSITIONS_PER_CONDITION,
    );
    const stuck = [
      ...under(notes.stuck).filter(({ error }) => owners.some(({ id }) => id === error)),
      ...stuckHere.filter((each) => each.subscription === notes.stuck),
    ];
    return {
      name: row.name,
      history,
      coverage,
      filter,
      owners,
      holds: [...own, ...late],
      stuck: [...new Map(stuck.map((note) => [note.eventId, note])).values()],
      conditions: [
        ...history.ahead(filter, coverage, end),
        ...latePositions.map((positions) => ({ position: { in: positions } })),
      ],
    };
  });
  const tallies = await session.tally(states.flatMap(({ conditions }) => conditions));
  const anyHolds = states.some(({ holds }) => holds.length > 0);
  const held = groupBy(anyHolds ? await session.tallyHeld(name) : [], (each) => each.subscription);
  const projections = new Map<string, Pick<SubscriptionStatus, 'projection'>>();
  for (const { name, history, filter, coverage } of states) {
    if (!history.projection) continue;
    const { version, total } = history.projection;
    const done = await reachedBefore(session, history.ahead(filter, coverage, total), total);
    const rebuild = done < total ? { done, total } : null;
    projections.set(name, { projection: { version, rebuild } });
  }

  return states.map(({ name, filter, owners, holds, stuck, conditions }) => ({
    name,
    ...projections.get(name),
    ...backlogOf([
      ...tallies.splice(0, conditions.length),
      ...(held.get(name) ?? []).filter(({ type }) => filter.takes(type)),
    ]),
    parked: holds
      .filter(({ retryAt }) => retryAt === null)
      .sort((a, b) => a.position - b.position)
      .map((row) => ({
        ...eventOf(row),
        attempts: row.attempts,
        error: untagError(row.error).text,
      })),
    stuck: stuck.map((row) => ({
      ...eventOf(row),
      duration: Math.max(0, now - (row.retryAt as number)),
      owner: row.error ?? '',
    })),
    owners: owners.map(({ id }) => ({
      id,
      partitions: partitionsOf(name).filter(({ owner }) => owner === id).length,
    })),
  }));
}

/** Gives a lookup by a subscription's name, or by the prefix of its notes. */
async function rowsOf<Kind extends 'partitions' | 'holds'>(
  session: Session,
  kind: Kind,
  only: SubscriptionRow | undefined,
): Promise<(name: string) => Records[Kind][]> {
  const select = async (subscription?: string | { startsWith: string }): Promise<Records[Kind][]> =>
    (await session.select(kind as 'holds', { subscription })) as Records[Kind][];
  const rows = only
    ? [...(await select(only.name)), ...(await select({ startsWith: new Notes(only).prefix }))]
    : await select();
  const groups = groupBy(rows, ({ subscription }) => Notes.prefixOf(subscription) ?? subscription);
  return (name) => groups.get(name) ?? [];
}

/** What counts as backlog: all that a live process takes, or else what the last one to start took. */
function filterOf(history: FilterHistory, owners: readonly WorkerRow[]): Filter {
  if (owners.length === 0) return history.latest;
  return Filter.union(owners.map(({ id }) => history.ofWorker(id)));
}

function backlogOf(tallies: readonly Tally[]): Pick<SubscriptionStatus, 'backlog' | 'oldestAge'> {
  const oldest = Math.min(...tallies.map((tally) => tally.oldest));
  return {
    backlog: tallies.reduce((sum, { count }) => sum + count, 0),
    oldestAge: oldest === Infinity ? null : Math.max(0, Date.now() - oldest),
  };
}

function eventOf({ eventId, eventType, aggregateType, aggregateId, version }: HoldRow) {
  return { eventId, type: eventType, aggregateType, aggregateId, version };
}
