import type { Session } from '../../stores/port.js';
import { streamVersion } from '../../stores/stream-version.js';

/**
 * The highest version that earlier aggregates with this id reached. One that is added again goes
 * on from there, or a writer that loaded the removed one could pass the version check.
 */
export async function lastVersion(
  session: Session,
  aggregateType: string,
  aggregateId: string,
): Promise<number> {
  const removals = await session.select('removals', { aggregateType, aggregateId });
  const logged = await streamVersion(session, aggregateType, aggregateId);
  return removals.reduce((highest, { version }) => Math.max(highest, version), logged);
}
