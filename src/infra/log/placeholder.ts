import type { EventRow } from '../stores/records.js';

/** No aggregate has this type. */
export const PLACEHOLDERS = { aggregateType: '' } as const;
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
    aggregateId: '',
    version: position as number,
    type: 'aftercommit:pruned',
    schemaVersion: 1,
    data: '{}',
    metadata: JSON.stringify({ correlationId: id }),
    recordedAt,
    partition: -1,
  };
}

export function isPlaceholder({ partition }: EventRow): boolean {
  return partition < 0;
}
