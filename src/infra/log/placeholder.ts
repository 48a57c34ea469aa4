import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';

/** No aggregate has this type. */
export const PLACEHOLDERS = { aggregateType: '', aggregateId: '' } as const;
/** A condition that leaves placeholders out. */
export const EVENTS_ONLY = { partition: { gt: -1 } } as const;

/**
 * Stands in for the last event of the log once that is pruned, because every store, in every
 * release, takes the next position from the highest stored one. It is in no partition, so that no
 * subscription of release 1 gets it either.
 */
export function placeholderFor({
  position,
  id,
  recordedAt,
}: Pick<EventRow, 'position' | 'id' | 'recordedAt'>): EventRow {
  return {
    ...PLACEHOLDERS,
    position,
    id,
    version: position as number,
    type: 'aftercommit:pruned',
    schemaVersion: 1,
    data: '{}',
    metadata: JSON.stringify({ correlationId: id }),
    recordedAt,
    partition: -1,
  };
}

/**
 * In a transaction. Gives the number that were still there.
 * @param events In the order of the log.
 */
export async function deleteEvents(session: Session, events: readonly EventRow[]): Promise<number> {
  const at = (some: readonly EventRow[]) => ({
    in: some.map(({ position }) => position as number),
  });
  // If the database has gone back since they were read, other events have their positions.
  const stored = await session.select(
    'events',
    { position: at(events), ...EVENTS_ONLY },
    { clip: 0 },
  );
  const ids = new Set(stored.map(({ id }) => id));
  const left = events.filter(({ id }) => ids.has(id));
  const last = left.at(-1);
  if (!last) return 0;
  const count = await session.delete('events', { position: at(left), ...EVENTS_ONLY });
  const rest = { position: { gt: (last.position as number) - 1 } };
  const [next] = await session.select('events', rest, { orderBy: 'position', limit: 1, clip: 0 });
  if (!next) await session.insert('events', [placeholderFor(last)]);
  return count;
}

export function isPlaceholder({ partition }: EventRow): boolean {
  return partition < 0;
}
