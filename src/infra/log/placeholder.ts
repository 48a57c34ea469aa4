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
  const positions = events.map(({ position }) => position as number);
  const count = await session.delete('events', { position: { in: positions }, ...EVENTS_ONLY });
  const rest = { position: { gt: (positions.at(-1) as number) - 1 } };
  const [next] = await session.select('events', rest, { orderBy: 'position', limit: 1, clip: 0 });
  if (!next) await session.insert('events', [placeholderFor(events.at(-1) as EventRow)]);
  return count;
}

export function isPlaceholder({ partition }: EventRow): boolean {
  return partition < 0;
}
