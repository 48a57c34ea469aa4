import { isBar } from '../delivery/labels.js';
import { Notes, untagError } from '../delivery/notes.js';
import { Filter } from '../log/filter.js';
import { type Coverage, FilterHistory } from '../log/filter-history.js';
import type { Session } from '../stores/port.js';
import type {
  EventRow,
  HoldRow,
  Records,
  SubscriptionRow,
  Tally,
  Where,
  WorkerRow,
} from '../stores/records.js';
import { chunksOf } from '../support/chunks-of.js';
import { groupBy } from '../support/group-by.js';
import type { ParkedEvent, StuckEvent, SubscriptionStatus } from './types.js';

const POSITIONS_PER_CONDITION = 200;

/** What a subscription's rows say, before any event is counted. */
export interface State extends Required<Pick<SubscriptionStatus, 'name' | 'owners' | 'stuck'>> {
  readonly history: FilterHistory;
  readonly coverage: ReadonlyMap<number, Coverage>;
  readonly filter: Filter;
  /** Those of the given holds that owe it events. */
  readonly holds: readonly HoldRow[];
  /** Conditions for the events that its late holds owe. */
  readonly late: readonly Where<EventRow>[];
}

/**
 * @param holds With the subscriptions' notes of filters and of stuck events, at least.
 * @param stuckHere Notes of this process, which it may not have been able to store.
 */
export async function readStates(
  session: Session,
  subscriptions: readonly SubscriptionRow[],
  holds: readonly HoldRow[],
  stuckHere: readonly HoldRow[] = [],
): Promise<State[]> {
  const only = subscriptions.length === 1 ? subscriptions[0] : undefined;
  const partitionsOf = lookUp(await rowsOf(session, 'partitions', only));
  const holdsOf = lookUp(holds);
  const workers = await session.select('workers', { subscription: only?.name }, { orderBy: 'id' });
  const now = await session.now();
  const live = groupBy(
    workers.filter(({ id, expiresAt }) => expiresAt > now && !isBar(id)),
    ({ subscription }) => subscription,
  );

  return subscriptions.map((row) => {
    const { name } = row;
    const notes = new Notes(row);
    const under = (wanted: string): HoldRow[] =>
      holdsOf(notes.prefix).filter(({ subscription }) => subscription.startsWith(wanted));
    const history = new FilterHistory(row, under(notes.filters));
    const owners = live.get(name) ?? [];
    const filter = filterOf(history, owners);
    const late = under(notes.latePrefix).filter(({ eventType }) => filter.takes(eventType));
    const latePositions = chunksOf(
      late.map(({ position }) => position),
      POSITIONS_PER_CONDITION,
    );
    const stuck = [
      ...under(notes.stuck).filter(({ error }) => owners.some(({ id }) => id === error)),
      ...stuckHere.filter((each) => each.subscription === notes.stuck),
    ];
    return {
      name,
      history,
      coverage: history.coverage([...partitionsOf(name), ...partitionsOf(notes.prefix)]),
      filter,
      holds: [...holdsOf(name), ...late],
      late: latePositions.map((positions) => ({ position: { in: positions } })),
      stuck: [...new Map(stuck.map((note) => [note.eventId, stuckEventOf(note, now)])).values()],
      owners: owners.map(({ id }) => ({
        id,
        partitions: partitionsOf(name).filter(({ owner }) => owner === id).length,
      })),
    };
  });
}

/** Those of one subscription and its notes, or else all. */
export async function rowsOf<Kind extends 'partitions' | 'holds'>(
  session: Session,
  kind: Kind,
  only: SubscriptionRow | undefined,
): Promise<Records[Kind][]> {
  const select = async (subscription?: string | { startsWith: string }): Promise<Records[Kind][]> =>
    (await session.select(kind as 'holds', { subscription })) as Records[Kind][];
  if (!only) return select();
  return [...(await select(only.name)), ...(await select({ startsWith: new Notes(only).prefix }))];
}

/** By a subscription's name, or by the prefix of its notes. */
function lookUp<Row extends { subscription: string }>(
  rows: readonly Row[],
): (name: string) => Row[] {
  const groups = groupBy(rows, ({ subscription }) => Notes.prefixOf(subscription) ?? subscription);
  return (name) => groups.get(name) ?? [];
}

function stuckEventOf(note: HoldRow, now: number): StuckEvent {
  const duration = Math.max(0, now - (note.retryAt as number));
  return { ...eventOf(note), duration, owner: note.error ?? '' };
}

/** What counts as backlog: all that a live process takes, or else what the last one to start took. */
function filterOf(history: FilterHistory, owners: readonly WorkerRow[]): Filter {
  if (owners.length === 0) return history.latest;
  return Filter.union(owners.map(({ id }) => history.ofWorker(id)));
}

export function backlogOf(
  tallies: readonly Tally[],
): Pick<SubscriptionStatus, 'backlog' | 'oldestAge'> {
  const oldest = Math.min(...tallies.map((tally) => tally.oldest));
  return {
    backlog: tallies.reduce((sum, { count }) => sum + count, 0),
    oldestAge: oldest === Infinity ? null : Math.max(0, Date.now() - oldest),
  };
}

export function parkedEventOf(row: HoldRow): ParkedEvent {
  return { ...eventOf(row), attempts: row.attempts, error: untagError(row.error).text };
}

function eventOf({ eventId, eventType, aggregateType, aggregateId, version }: HoldRow) {
  return { eventId, type: eventType, aggregateType, aggregateId, version };
}
