import { describeAggregate } from '../../../domain/errors.js';
import { type AppTables, type Cell, cellText } from '../../stores/app-tables.js';
import type { Session } from '../../stores/port.js';
import { streamVersion, versionIn } from '../../stores/stream-version.js';
import type { Awaitable } from '../../support/async.js';
import { inNoContext } from '../../support/async-context.js';
import { chunksOf } from '../../support/chunks-of.js';
import { DatabaseError } from '../../support/errors.js';
import { groupBy } from '../../support/group-by.js';
import { type AggregateChange, type RowChange, stepsOf } from '../change.js';
import { cannotHold, idOf, mayBeAltered, versionOf } from '../ids.js';
import { isInert } from '../inert.js';
import type { Part } from '../layout.js';
import { stepOf } from '../order/step.js';
import { readRoot } from '../read/read-rows.js';
import { shared } from '../read/shared-ids.js';
import { slices } from '../read/slices.js';
import type { Schema } from '../schema.js';
import { setVersion } from './command.js';
import { unprovenSaves } from './hidden-triggers.js';
import { taken } from './misses.js';
import { noteIfHit, send } from './send.js';

const IDS_PER_QUERY = 500;
/** No removal has this version. */
const RESERVATION = -1;

/**
 * For a new root whose insert cannot skip a taken id, as in a table partitioned by time. Until this
 * transaction ends, another that adds the same id waits for a row that this one inserted and deleted.
 */
export async function reserveId(session: Session, { aggregate }: RowChange): Promise<void> {
  const key = { aggregateType: aggregate.type, aggregateId: aggregate.id, version: RESERVATION };
  await session.insert('removals', [key]);
  await session.delete('removals', key);
  const other = await readRoot(session.tables, aggregate.layout, aggregate.id);
  if (other?.id === aggregate.id) throw taken(aggregate, other);
}

/**
 * Once the rows are written: gives the events their versions, and makes each root cover its events.
 * Gives a promise only if that takes the database.
 */
export function settleVersions(
  session: Session,
  schema: Schema,
  changes: readonly RowChange[],
): Promise<void> | undefined {
  const roots = changes.filter(({ part }) => !part.parent);
  let certain = true;
  let hidden = false;
  for (const { aggregate, before, part } of roots) {
    aggregate.version = aggregate.expected + stepsOf(aggregate);
    numberEvents(aggregate, aggregate.expected);
    certain &&= !!before && !aggregate.removed && !needsReadBack(schema, part, aggregate);
    hidden ||= schema.mayHideTriggers(aggregate.layout);
  }
  const unproven = hidden ? unprovenSaves(schema, changes) : undefined;
  return certain && !unproven?.size ? undefined : verifyVersions(session, schema, roots, unproven);
}

/** A trigger may change the version, and a row that has come to share the id may have got the write. */
function needsReadBack(schema: Schema, root: Part, { layout }: AggregateChange): boolean {
  return schema.hasTriggers(layout) || schema.mayShareId(root);
}

async function verifyVersions(
  session: Session,
  schema: Schema,
  roots: readonly RowChange[],
  unproven: ReadonlyMap<AggregateChange, () => void> | undefined,
): Promise<void> {
  const doubtful = roots.filter(
    ({ part, before, aggregate }) =>
      !aggregate.removed &&
      (needsReadBack(schema, part, aggregate) ||
        unproven?.has(aggregate) ||
        (!before && mayBeAltered(part, aggregate.id))),
  );
  await readBack(session.tables, doubtful);
  for (const [aggregate, prove] of unproven ?? [])
    if (aggregate.version === aggregate.expected + stepsOf(aggregate)) prove();

  // Only now: an insert has waited for a removal of its id that was still on its way.
  const earlier = await lastVersions(
    session,
    roots.filter(({ before }) => !before).map(({ aggregate }) => aggregate),
  );
  for (const root of roots)
    await continueAfter(
      session.tables,
      schema,
      root,
      earlier.get(root.aggregate) ?? root.aggregate.expected,
    );

  const removals = roots
    .filter(({ aggregate }) => aggregate.removed && !aggregate.endsInLog)
    .filter(({ aggregate, before }) => !!before || aggregate.events.length > 0)
    .map(({ aggregate: { type, id, expected, events } }) => ({
      aggregateType: type,
      aggregateId: id,
      version: events.at(-1)?.version ?? expected,
    }));
  // Pruning may have stored the same.
  if (removals.length > 0) await session.insert('removals', removals, 'unlessTaken');
}

/** Numbers the aggregate's events from `base` on, and raises its root to match. */
export async function continueAfter(
  tables: AppTables,
  schema: Schema,
  root: RowChange,
  base: number,
): Promise<void> {
  const { aggregate } = root;
  numberEvents(aggregate, base);
  const wanted = base + stepsOf(aggregate);
  if (aggregate.removed) aggregate.version = wanted;
  // A trigger may let the version rise by one at a time only.
  while (aggregate.version < wanted) {
    const last = aggregate.version;
    const command = setVersion(stepOf('update', root), schema, wanted);
    noteIfHit(command, await send(tables, [command], 'each'), 0);
    await readBack(tables, [root]);
    if (aggregate.version > last) continue;
    throw new DatabaseError(
      `The version of ${describeAggregate(aggregate.type, aggregate.id)} must rise to ${wanted}, but the ` +
        `database keeps it at ${aggregate.version}. Change the trigger that sets it, or map a column of its own.`,
    );
  }
}

function numberEvents({ events }: AggregateChange, base: number): void {
  let version = base;
  for (const event of events) event.version = ++version;
}

/** Learns the versions that triggers have left, and checks that the ids are stored as they were given. */
export async function readBack(tables: AppTables, roots: readonly RowChange[]): Promise<void> {
  for (const [part, ofPart] of groupBy(roots, (root) => root.part)) {
    const idCellOf = ({ cells }: RowChange): Cell => cells[part.link];
    const read = (some: readonly RowChange[]): Awaitable<Cell[][]> =>
      tables.read(part, { among: { column: part.link, cells: some.map(idCellOf) } });
    const together = ofPart.length > 1 ? ofPart.filter((root) => isInert(idCellOf(root))) : [];
    // By cell, because an id may be decoded only in the context of its own aggregate.
    const stored: Cell[][][] = [];
    for (const some of slices(together)) stored.push(await inNoContext(() => read(some)));
    const found = groupBy(stored.flat(), (cells) => cellText(cells[part.link]));

    for (const root of ofPart) {
      const { aggregate, cells } = root;
      const known = found.get(cellText(idCellOf(root)));
      const rows = known ?? (await aggregate.inContext(() => read([root])));
      aggregate.inContext(() => {
        const [row, twin] = rows.filter((each) => idOf(part, each[part.link]) === aggregate.id);
        if (!row) throw cannotHold(aggregate.type, aggregate.id);
        if (twin) throw shared(part, aggregate.id);
        cells[part.version] = row[part.version];
        aggregate.version = versionOf(part, row[part.version]);
      });
    }
  }
}

/**
 * The highest versions that earlier aggregates with these ids reached. One that is added again goes
 * on from there, or a writer that loaded the removed one could pass the version check.
 */
async function lastVersions(
  session: Session,
  added: readonly AggregateChange[],
): Promise<Map<AggregateChange, number>> {
  const highest = new Map<AggregateChange, number>();
  for (const [aggregateType, ofType] of groupBy(added, ({ type }) => type)) {
    for (const some of chunksOf(ofType, IDS_PER_QUERY)) {
      const ids = some.map(({ id }) => id);
      const where = { aggregateType, aggregateId: ids.length === 1 ? ids[0] : { in: ids } };
      // The events first: pruning stores their last version in `removals` before it deletes them.
      const logged = (await session.count('events', where)) > 0;
      for (const aggregate of logged ? some : [])
        highest.set(aggregate, await streamVersion(session, aggregateType, aggregate.id));
      const removals = groupBy(await session.select('removals', where), (row) => row.aggregateId);
      for (const aggregate of removals.size > 0 ? some : []) {
        const kept = removals.get(aggregate.id)?.map(versionIn) ?? [];
        highest.set(aggregate, Math.max(highest.get(aggregate) ?? 0, ...kept));
      }
    }
  }
  return highest;
}
