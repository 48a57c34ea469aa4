import type { AppendConflict, Session } from './port.js';
import type { EventRow, NewEvent, RemovalRow } from './records.js';

/** The last event of a stream. */
export type StreamEnd = Pick<EventRow, 'version' | 'id'>;

/** The conflict, if the stream does not end in the event that `event` must follow. */
export function conflictWith(
  event: NewEvent,
  end: StreamEnd | undefined,
): AppendConflict | undefined {
  if (event.follows === undefined || event.follows === (end?.id ?? '')) return undefined;
  return { event, actualVersion: end?.version ?? 0 };
}

/** The version of an aggregate's last stored event; 0 if it has none. */
export async function streamVersion(
  session: Session,
  aggregateType: string,
  aggregateId: string,
): Promise<number> {
  const last = { orderBy: 'version', descending: true, limit: 1 } as const;
  const [event] = await session.select('events', { aggregateType, aggregateId }, last);
  return event?.version ?? 0;
}

/**
 * How `removals` holds the last pruned version of an aggregate that still exists, in case plain SQL
 * deletes it. The number itself is what release 1 may have to insert when it removes the aggregate.
 */
export function livingVersion(version: number): number {
  return -1 - version;
}

export function versionIn({ version }: RemovalRow): number {
  return version < 0 ? -1 - version : version;
}
