import type { Session } from './port.js';
import type { RemovalRow } from './records.js';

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
