import { lockPruning } from '../log/pruned.js';
import type { Layout } from '../mapping/layout.js';
import type { Session } from '../stores/port.js';
import type { EventRow, RemovalRow } from '../stores/records.js';
import { livingVersion, versionIn } from '../stores/stream-version.js';
import { groupBy } from '../support/group-by.js';
import type { Database } from '../transaction/database/database.js';
import { awaitAdders } from './adders.js';
import { existingAmong } from './roots.js';

/**
 * Stores the last versions of events that are about to go, in one row for each aggregate, so that
 * an id that is added again goes on from there.
 * @param events In the order of the log.
 */
export async function keepVersions(
  database: Database,
  layouts: ReadonlyMap<string, Layout>,
  events: readonly EventRow[],
): Promise<void> {
  for (const [aggregateType, ofType] of groupBy(events, (event) => event.aggregateType)) {
    const versions = new Map(ofType.map((event) => [event.aggregateId, event.version]));
    const [layout, ids] = [layouts.get(aggregateType), [...versions.keys()]];
    // Any other is taken for removed, which never repeats a version.
    const living = await existingAmong(database.backend.control, { layout, ids });
    const wanted = [...versions].map(([aggregateId, version]) => ({
      aggregateType,
      aggregateId,
      version: living.has(aggregateId) ? livingVersion(version) : version,
    }));
    await database.atomically((session) => store(session, aggregateType, wanted));
    // Also if their rows were there: another pruning may have stored them a moment ago.
    await awaitAdders(database, { layout, ids: ids.filter((id) => !living.has(id)) });
  }
}

/** Those of the events whose versions are still kept. A database that has gone back may have lost some. */
export async function withKeptVersions(
  session: Session,
  events: readonly EventRow[],
): Promise<EventRow[]> {
  const kept = new Set<EventRow>();
  for (const [aggregateType, ofType] of groupBy(events, (event) => event.aggregateType)) {
    const aggregateId = { in: [...new Set(ofType.map((event) => event.aggregateId))] };
    const rows = await session.select('removals', { aggregateType, aggregateId });
    const byId = groupBy(rows, (row) => row.aggregateId);
    for (const event of ofType)
      if (byId.get(event.aggregateId)?.some((row) => versionIn(row) >= event.version))
        kept.add(event);
  }
  return events.filter((event) => kept.has(event));
}

async function store(
  session: Session,
  aggregateType: string,
  wanted: readonly RemovalRow[],
): Promise<void> {
  await lockPruning(session);
  const idsOf = (rows: readonly RemovalRow[]) => ({ in: rows.map((row) => row.aggregateId) });
  const stored = groupBy(
    await session.select('removals', { aggregateType, aggregateId: idsOf(wanted) }),
    (row) => row.aggregateId,
  );
  const others = (row: RemovalRow): RemovalRow[] => stored.get(row.aggregateId) ?? [];
  const added = wanted.filter((row) => !others(row).some((other) => covers(other, row)));
  const outdated = added
    .filter((row) => others(row).every((other) => other.version >= 0 || covers(row, other)))
    .flatMap((row) => others(row).filter((other) => covers(row, other)));
  // Those of living aggregates go in one statement, since nobody else writes such rows.
  const living = { lte: livingVersion(1) };
  for (const [version, rows] of groupBy(outdated, (row) =>
    row.version < 0 ? living : row.version,
  ))
    await session.delete('removals', { aggregateType, aggregateId: idsOf(rows), version });
  await session.insert('removals', added, 'unlessTaken');
}

/** Whether `row` tells every release all that `other` does. */
function covers(row: RemovalRow, other: RemovalRow): boolean {
  return versionIn(row) >= versionIn(other) && (row.version >= 0 || other.version < 0);
}
