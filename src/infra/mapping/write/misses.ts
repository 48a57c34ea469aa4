import { getTableName } from 'drizzle-orm';
import { ConcurrencyError, describeAggregate, quote } from '../../../domain/errors.js';
import type { AppTables } from '../../stores/app-tables.js';
import { DatabaseError, UniqueViolationError } from '../../support/errors.js';
import type { AggregateChange, RowChange } from '../change.js';
import { hasKey } from '../image.js';
import { type Step, stepOf } from '../order/step.js';
import { tokenOf } from '../print.js';
import { readRoot } from '../read/read-rows.js';
import { loadedRow, type Row, storedPrint } from '../row.js';
import type { Schema } from '../schema.js';
import { aggregateOf, type Command, commandOf } from './command.js';
import { missesOf, note, send } from './send.js';

/**
 * Finds out why a write did not hit its row. It returns only if the table is as the write would
 * have left it, or could be made so.
 *
 * @param afterDeletes Whether this save has deleted rows, and so may have taken this one with them.
 */
export function explainMiss(
  command: Command,
  tables: AppTables,
  schema: Schema,
  afterDeletes: boolean,
): Promise<void> {
  return aggregateOf(command).inContext(() => explain(command, tables, schema, afterDeletes));
}

async function explain(
  command: Command,
  tables: AppTables,
  schema: Schema,
  afterDeletes: boolean,
): Promise<void> {
  const first = command.steps[0] as Step;
  const { change } = first;
  if (!change.part.parent) return explainRoot(first, tables);

  const { part } = change;
  const link =
    first.kind === 'insert'
      ? command.cells[command.shape.set.indexOf(part.link)]
      : change.cells[part.link];
  const found = await tables.read(part, { among: { column: part.link, cells: [link] } });
  const stored = found.map((cells) => loadedRow(part, undefined, '', cells));
  if (first.kind === 'insert') {
    // A rule or a trigger may have stored it all the same, and not said so.
    const row = stored.findLast((each) => hasValuesOf(change, each));
    if (!row) throw missed(first);
    note(command, [...part.columns.keys()], row.cells);
    return;
  }

  if (
    mayBeAmong(
      stored,
      command.steps.map(({ change }) => change.before as Row),
    )
  )
    throw missed(first);
  if (first.kind === 'delete') return;

  // Deleted by plain SQL since the load. The aggregate has it, so the table must.
  if (afterDeletes || first.detour || change.before?.lists.some((list) => list.length > 0))
    throw missed(first);
  const insert = [
    commandOf({ ...stepOf('insert', change), postponed: first.postponed }, tables, schema),
  ];
  const written = await send(tables, insert, 'each');
  if (missesOf(insert, written).length > 0) throw missed(first);
}

/** Whether one of `rows`, which have one parent, may still be among that parent's stored rows. */
function mayBeAmong(stored: readonly Row[], rows: readonly Row[]): boolean {
  const { part, parent } = rows[0] as Row;
  const keysOf = (some: readonly Row[], columns: readonly number[]): string[] =>
    some.map((row) => tokenOf(columns.map((column) => storedPrint(row, column))));
  for (const columns of part.primary < 0 ? [part.key] : [part.key, [part.primary]]) {
    const keys = new Set(keysOf(stored, columns));
    if (keysOf(rows, columns).some((key) => keys.has(key))) return true;
  }
  if (!rows.some(({ fresh }) => fresh)) return false;
  // The key of a row that this transaction inserted may not be stored as it was sent.
  const known = new Set(keysOf(parent?.lists[parent.part.children.indexOf(part)] ?? [], part.key));
  return keysOf(stored, part.key).some((key) => !known.has(key));
}

async function explainRoot(step: Step, tables: AppTables): Promise<void> {
  const { aggregate } = step.change;
  const { type, id, layout, expected } = aggregate;
  const other = await readRoot(tables, layout, id, true);
  if (step.kind === 'insert' && other) throw taken(aggregate, other);
  if (step.claims && other?.version !== expected)
    throw new ConcurrencyError(type, id, expected, other?.version ?? 0);
  if (step.kind !== 'delete' || other) throw missed(step);
}

/** The error for an aggregate that is added with the id of a stored row. */
export function taken(aggregate: AggregateChange, other: { id: string; version: number }): Error {
  const { type, id, afterStatements } = aggregate;
  const label = describeAggregate(type, id);
  if (other.id !== id) {
    return new UniqueViolationError(
      `${label} cannot be added, because its id column takes it for ${quote(other.id)}. ` +
        'Give the column a collation that compares exactly.',
    );
  }
  const error = new ConcurrencyError(type, id, 0, other.version);
  const advice =
    "If the row was inserted only to get an id, take the id from the repository's nextId(), and let add() insert it.";
  error.message = afterStatements
    ? `${label} cannot be added, because its table already has a row with this id. ${advice} To change a stored aggregate, load it.`
    : `${error.message} ${advice}`;
  return error;
}

function hasValuesOf({ part, after }: RowChange, stored: Row): boolean {
  const image = after?.image;
  if (!image) return false;
  const columns = hasKey(image) ? part.key : [...part.columns.keys()];
  return columns.every(
    (column) =>
      image.prints[column] === undefined || image.prints[column] === storedPrint(stored, column),
  );
}

function missed({ kind, change: { part, aggregate } }: Step): DatabaseError {
  const why =
    kind === 'insert'
      ? 'A trigger, a rule or a conflict clause dropped the row.'
      : 'Either a trigger, a cascade or a security policy got in its way, or the database does not find the row ' +
        'by the key that it gave, as with floats and rounded times. Give such a child a `key` of integers or text.';
  return new DatabaseError(
    `${kind === 'delete' ? 'A delete' : kind === 'insert' ? 'An insert' : 'An update'} in ${quote(getTableName(part.table))} for ` +
      `${describeAggregate(aggregate.type, aggregate.id)} did not take effect, so the unit is rolled back. ${why}`,
  );
}
