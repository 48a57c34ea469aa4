import type { Session } from './port.js';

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
