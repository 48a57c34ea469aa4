import type { Session } from '../../stores/port.js';
import { streamVersion } from '../../stores/stream-version.js';
import { putSnapshot } from '../snapshots.js';

/**
 * The highest version that earlier aggregates with this id reached. One that is added again goes
 * on from there, or a writer that loaded the removed one could pass the version check.
 */
export async function lastVersion(
  session: Session,
  aggregateType: string,
  aggregateId: string,
): Promise<number> {
  const [marker] = await session.select('snapshots', { aggregateType, aggregateId });
  return Math.max(marker?.version ?? 0, await streamVersion(session, aggregateType, aggregateId));
}

/** For a removal without an event, whose version the log does not show: a snapshot of nothing. */
export function rememberVersion(
  session: Session,
  aggregateType: string,
  aggregateId: string,
  version: number,
): Promise<void> {
  const nothing = { stateVersion: -1, state: 'null', checksum: '' };
  return putSnapshot(session, { aggregateType, aggregateId, version, ...nothing });
}
