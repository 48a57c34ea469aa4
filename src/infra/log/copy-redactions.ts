import type { Session } from '../stores/port.js';
import type { EventRow, RedactionRow } from '../stores/records.js';
import { discardSnapshot } from '../stores/snapshot-claims.js';
import { type StreamKey, streamPages } from '../stores/stream-pages.js';
import type { Database } from '../transaction/database/database.js';
import { deleteEvents } from './placeholder.js';

/** Repeats in the target those of these redactions that it has not had. */
export async function copyRedactions(
  source: Session,
  target: Database,
  redactions: readonly RedactionRow[],
): Promise<void> {
  const aggregateId = { in: redactions.map((row) => row.aggregateId) };
  const copied = await target.backend.control.select('redactions', { aggregateId });
  const revisions = new Set(copied.map(({ revision }) => revision));
  for (const { revision, ...key } of redactions) {
    if (revisions.has(revision)) continue;
    await target.atomically(async (session) => {
      await copyData(source, session, key);
      await discardSnapshot(session, key);
      await session.delete('redactions', key);
      await session.insert('redactions', [{ ...key, revision }]);
    });
  }
}

async function copyData(source: Session, target: Session, key: StreamKey): Promise<void> {
  for await (const page of streamPages((work) => work(target), key)) {
    const range = { gt: (page[0] as EventRow).version - 1, lte: page.at(-1)?.version };
    const rows = await source.select('events', { ...key, version: range });
    const originals = new Map(rows.map((row) => [row.version, row]));
    // What the source had pruned was not rewritten there, so it must not stay here.
    const pruned = page.filter(({ version }) => !originals.has(version));
    if (pruned.length > 0) await deleteEvents(target, pruned);
    for (const row of page) {
      const { data, schemaVersion } = originals.get(row.version) ?? row;
      if (data !== row.data || schemaVersion !== row.schemaVersion)
        await target.update('events', { ...key, version: row.version }, { data, schemaVersion });
    }
  }
}
