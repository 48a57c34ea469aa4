import { is, SQL } from 'drizzle-orm';
import { quote } from '../../../domain/errors.js';
import { type AppTables, type Cell, columnOf, type Shape } from '../../stores/app-tables.js';
import { DatabaseError } from '../../support/errors.js';
import { type AggregateChange, type RowChange, stepsOf } from '../change.js';
import { idCell, versionCell } from '../ids.js';
import type { Part } from '../layout.js';
import type { Step } from '../order/step.js';
import type { Row } from '../row.js';
import type { Schema } from '../schema.js';
import { addressOf } from './address.js';
import { shapeOf } from './shapes.js';
import { valueKindOf } from '../../stores/value-kind.js';

const NONE: readonly number[] = [];

/** A step, or several that one statement does, ready for the store. */
export interface Command {
  readonly steps: readonly Step[];
  readonly shape: Shape;
  readonly cells: readonly Cell[];
}

/**
 * Made only when the step is due, because it may need a key that an earlier one has generated.
 *
 * @param attempt Which of a detour's stand-ins to use.
 */
export function commandOf(step: Step, tables: AppTables, schema: Schema, attempt = 0): Command {
  return step.change.aggregate.inContext(() => encoded(step, tables, schema, attempt));
}

export function aggregateOf({ steps }: Command): AggregateChange {
  return (steps[0] as Step).change.aggregate;
}

function encoded(step: Step, tables: AppTables, schema: Schema, attempt: number): Command {
  const { kind, change, detour, postponed } = step;
  const { part } = change;
  if (kind === 'insert') return insertOf(step, tables, schema);
  if (kind !== 'update') return addressed([step], schema, NONE, []);
  if (detour) {
    const { column, standIns } = detour;
    const cell =
      standIns.length > 0
        ? tables.encode(columnOf(part, column), standIns[attempt])
        : newCell(change, column);
    return addressed([step], schema, [column], [cell]);
  }

  const set = step.columns.slice();
  const cells = set.map((column) => (postponed?.includes(column) ? null : newCell(change, column)));
  for (const column of step.borrowed ?? NONE) {
    set.push(column);
    cells.push(change.before?.cells[column]);
  }
  // Any other update fills in a postponed column, after the row's own step.
  if (step.columns === change.columns) {
    for (const place of part.refreshed) {
      if (set.includes(place)) continue;
      const column = columnOf(part, place);
      set.push(place);
      const refresh = (): Cell => tables.encode(column, column.onUpdateFn?.() ?? null);
      cells.push(change.aggregate.generated.next('update', column, refresh));
    }
    if (!part.parent) {
      set.push(part.version);
      cells.push(newVersion(change));
    }
  }
  return addressed([step], schema, set, cells);
}

/** One statement that deletes all the rows of these steps, which are all that their parent has. */
export function deleteAll(steps: readonly Step[], schema: Schema): Command {
  return addressed(steps, schema, NONE, [], NONE);
}

/** Sets a root's version and nothing else. */
export function setVersion(step: Step, schema: Schema, version: number): Command {
  const { part, aggregate } = step.change;
  const cell = aggregate.inContext(() => versionCell(part, version));
  return addressed([step], schema, [part.version], [cell]);
}

function insertOf(step: Step, tables: AppTables, schema: Schema): Command {
  const { change, postponed } = step;
  const { part } = change;
  const set: number[] = [];
  const cells: Cell[] = [];
  const returning: number[] = [];
  for (let column = 0; column < part.columns.length; column++) {
    const cell =
      column === part.version ? newVersion(change) : insertedCell(change, column, tables);
    if (mustLearn(part, column, cell)) returning.push(column);
    if (cell === undefined) continue;
    set.push(column);
    cells.push(postponed?.includes(column) ? null : cell);
  }
  return { steps: [step], cells, shape: shapeOf(schema, part, 'insert', set, NONE, returning) };
}

/** Adds the cells that find the row: its `link`, and `key`. */
function addressed(
  steps: readonly Step[],
  schema: Schema,
  set: readonly number[],
  cells: Cell[],
  key?: readonly number[],
): Command {
  const { kind, change, claims } = steps[0] as Step;
  const { part } = change;
  const match = [part.link];
  const matchNull: number[] = [];
  cells.push(change.cells[part.link]);
  for (const column of key ?? (claims ? [part.version] : addressOf(change, schema))) {
    // A key that the store could not learn is one that it left NULL.
    const cell = change.cells[column] ?? null;
    (cell === null ? matchNull : match).push(column);
    if (cell !== null) cells.push(cell);
  }
  return { steps, cells, shape: shapeOf(schema, part, kind, set, match, matchNull) };
}

function newVersion({ part, aggregate }: RowChange): Cell {
  return versionCell(part, aggregate.expected + stepsOf(aggregate));
}

function insertedCell(change: RowChange, place: number, tables: AppTables): Cell {
  const { part, after } = change;
  if (place === part.link || after?.image?.values[place] !== undefined)
    return newCell(change, place);
  const column = columnOf(part, place);
  if (column.generated) return undefined;
  if (!column.defaultFn && !column.onUpdateFn) return tables.initialCell(column);
  return change.aggregate.generated.next('insert', column, () => tables.initialCell(column));
}

function newCell({ part, after, aggregate }: RowChange, place: number): Cell {
  if (place !== part.link)
    return part.codec.encode(columnOf(part, place), after?.image?.values[place] ?? null);
  return after?.parent ? linkTo(after.parent, part) : idCell(part, aggregate.id);
}

function linkTo(row: Row, child: Part): Cell {
  const parent = row.part;
  const cell = row.cells[parent.anchor] ?? givenAnchor(row);
  if (cell === undefined || cell === null) {
    throw new DatabaseError(
      `A row of ${quote(parent.name)} has no ${quote(parent.properties[parent.anchor] ?? '')} for its ` +
        `${quote(child.name)} to hold. Give it one in toRows, or let the database generate it.`,
    );
  }
  // SQLite would put the number 7 into a text column as '7.0'.
  const asText = typeof cell === 'number' && valueKindOf(columnOf(child, child.link)) === 'string';
  return asText ? String(cell) : cell;
}

/** Of a new row that refers to one of its own children, and so is inserted after it. */
function givenAnchor({ part, parent, id, image }: Row): Cell {
  if (part.anchor === part.link) return parent ? linkTo(parent, part) : idCell(part, id);
  const value = image?.values[part.anchor];
  if (value === undefined || is(value, SQL)) return undefined;
  return part.codec.encode(columnOf(part, part.anchor), value);
}

/** Whether the column is part of the row's address, and may not be stored just as it is sent. */
function mustLearn(part: Part, place: number, cell: Cell): boolean {
  if (place === part.link || !(place === part.anchor || part.key.includes(place))) return false;
  if (cell === undefined || is(cell, SQL)) return true;
  const column = columnOf(part, place);
  return !/^(?:text|varchar|uuid|\w*int|\w*serial)/.test(column.getSQLType());
}
