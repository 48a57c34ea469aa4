import { lockPruning } from '../log/pruned.js';
import { idCell, idOf } from '../mapping/ids.js';
import type { Layout } from '../mapping/layout.js';
import type { Session } from '../stores/port.js';
import type { EventRow, RemovalRow } from '../stores/records.js';
import { livingVersion, versionIn } from '../stores/stream-version.js';
import { DatabaseError, isOutage } from '../support/errors.js';
import { groupBy } from '../support/group-by.js';
import type { Database } from '../transaction/database/database.js';

/**
 * Stores the last versions of events that are about to go, in one row for each aggregate, so that
 * an id that is added again goes on from there. Says whether it did so for a removed aggregate.
 * @param events In the order of the log.
 */
export async function keepVersions(
  database: Database,
  layouts: ReadonlyMap<string, Layout>,
  events: readonly EventRow[],
): Promise<boolean> {
  let anyRemoved = false;
  for (const [aggregateType, ofType] of groupBy(events, (event) => event.aggregateType)) {
    const versions = new Map(ofType.map((event) => [event.aggregateId, event.version]));
    const ids = [...versions.keys()];
    const living = await livingAmong(database.backend.control, layouts.get(aggregateType), ids);
    const wanted = [...versions].map(([aggregateId, version]) => ({
      aggregateType,
      aggregateId,
      version: living.has(aggregateId) ? livingVersion(version) : version,
    }));
    const added = await database.atomically((session) => store(session, aggregateType, wanted));
    anyRemoved ||= added.some(({ version }) => version > 0);
  }
  return anyRemoved;
}

/** Those whose root row it can see. Any other is taken for removed, which never repeats a version. */
async function livingAmong(
  { tables }: Session,
  layout: Layout | undefined,
  ids: readonly string[],
): Promise<Set<string>> {
  if (!layout) return new Set();
  const { root } = layout;
  const cells = ids.map((id) => idCell(root, id)).filter((cell) => cell !== undefined);
  try {
    const rows =
      cells.length > 0 ? await tables.read(root, { among: { column: root.link, cells } }) : [];
    return new Set(rows.map((row) => idOf(root, row[root.link])));
  } catch (error) {
    // Row-level security may refuse a query that has no tenant.
    if (error instanceof DatabaseError && !isOutage(error)) return new Set();
    throw error;
  }
}

/** Gives the rows that were new. */
async function store(
  session: Session,
  aggregateType: string,
  wanted: readonly RemovalRow[],
): Promise<RemovalRow[]> {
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
  return added;
}

/** Whether `row` tells every release all that `other` does. */
function covers(row: RemovalRow, other: RemovalRow): boolean {
  return versionIn(row) >= versionIn(other) && (row.version >= 0 || other.version < 0);
}
