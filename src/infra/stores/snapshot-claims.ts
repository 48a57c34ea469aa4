import { randomUUID } from 'node:crypto';
import type { Session } from './port.js';
import type { SnapshotRow } from './records.js';
import type { StreamKey } from './stream-pages.js';

/**
 * A row that is no snapshot yet. A snapshot only ever replaces a row that was seen before its
 * events were read, so one whose events have been rewritten since finds nothing to replace.
 */
export function snapshotClaim(key: StreamKey): SnapshotRow {
  return { ...key, ...claimContent() };
}

export function claimContent(): Omit<SnapshotRow, keyof StreamKey> {
  return { version: 0, stateVersion: 0, state: 'null', checksum: randomUUID() };
}

export function isClaim({ version }: SnapshotRow): boolean {
  return version === 0;
}

/** For the transaction that rewrites the events. Until it ends, a new claim waits for the deleted row. */
export async function discardSnapshot(session: Session, key: StreamKey): Promise<void> {
  await session.insert('snapshots', [snapshotClaim(key)], 'unlessTaken');
  await session.delete('snapshots', key);
}
