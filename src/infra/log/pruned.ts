import { quote } from '../../domain/errors.js';
import { keyOf, Notes } from '../delivery/notes.js';
import type { Session } from '../stores/port.js';
import type { EventRow, HoldRow } from '../stores/records.js';
import { PrunedHistoryError } from './errors.js';
import type { Filter } from './filter.js';

/** Holds: the lock, and a note for each type of event that has been pruned. */
export const PRUNED = `${Notes.PREFIX}log:pruned`;

const MAX_TYPES_NAMED = 5;

export function prunedNote({
  aggregateType,
  type,
}: Pick<EventRow, 'aggregateType' | 'type'>): HoldRow {
  return {
    subscription: PRUNED,
    aggregateType,
    aggregateId: type,
    partition: 0,
    version: 0,
    position: 0,
    eventId: '',
    eventType: type,
    attempts: 0,
    retryAt: 1,
    error: null,
  };
}

/** Stored before the first event is pruned. Its `eventId` is then the log's `originOf`. */
export const PRUNING_LOCK = prunedNote({ aggregateType: '', type: '' });

/** Waits for the batch that is being pruned. In a transaction, it also keeps the next one out. */
export async function lockPruning(session: Session): Promise<void> {
  await session.update('holds', keyOf(PRUNING_LOCK), { attempts: 0 });
}

/** The id of the log's first event, which tells it from other logs even when that event is gone. */
export async function originOf(session: Session): Promise<string | undefined> {
  const [first] = await session.select('events', { position: 1 }, { clip: 0 });
  return first?.id ?? (await session.select('holds', keyOf(PRUNING_LOCK)))[0]?.eventId;
}

export async function isPruned(session: Session): Promise<boolean> {
  return (await session.count('holds', { subscription: PRUNED })) > 0;
}

/** Why the subscription `name` cannot have the whole of its history; nothing if it can. */
export async function prunedError(
  session: Session,
  name: string,
  filter: Filter,
): Promise<PrunedHistoryError | undefined> {
  const notes = await session.select('holds', { subscription: PRUNED });
  const types = [...new Set(notes.map(({ eventType }) => eventType))]
    .filter((type) => type !== '' && filter.takes(type))
    .sort();
  if (types.length === 0) return undefined;
  const named = types.slice(0, MAX_TYPES_NAMED).map(quote).join(', ');
  return new PrunedHistoryError(
    `${quote(name)} cannot go through its whole history, because events that it takes have been ` +
      `pruned: ${named}${types.length > MAX_TYPES_NAMED ? ' and more' : ''}. ` +
      'Pass `allowPruned: true` to make do with those that are left.',
  );
}

/** For the transaction that rewinds. Nothing more is pruned until it ends. */
export async function assertUnpruned(
  session: Session,
  name: string,
  filter: Filter,
): Promise<void> {
  await lockPruning(session);
  const error = await prunedError(session, name, filter);
  if (error) throw error;
}
