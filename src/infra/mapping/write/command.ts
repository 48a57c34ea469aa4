import { is, SQL } from 'drizzle-orm';
import { quote } from '../../../domain/errors.js';
import { type AppTables, type Cell, columnOf, type Shape } from '../../stores/app-tables.js';
import { DatabaseError } from '../../support/errors.js';
import { type RowChange, stepsOf } from '../change.js';
import { idCell, versionCell } from '../ids.js';
import type { Part } from '../layout.js';
import type { Step } from '../order/step.js';
import type { Row } from '../row.js';
import type { Schema } from '../schema.js';

const MAX_SHAPES_PER_TABLE = 512;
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
  const { kind, change, detour, postponed } = step;
  const { part, aggregate } = change;
  const set: number[] = [];
  const cells: Cell[] = [];
  const assign = (column: number, cell: Cell): void => {
    set.push(column);
    cells.push(postponed?.includes(column) ? null : cell);
  };
  const newVersion = (): Cell => versionCell(part, aggregate.expected + stepsOf(aggregate));

  if (kind === 'insert') {
    const returning: number[] = [];
    for (let column = 0; column < part.columns.length; column++) {
      const cell = column === part.version ? newVersion() : insertedCell(change, column, tables);
      if (cell !== undefined) assign(column, cell);
      if (mustLearn(part, column, cell)) returning.push(column);
    }
    const unlessTaken = !part.parent && schema.guardsId(part);
    return {
      steps: [step],
      cells,
      shape: shapeOf(schema, { kind, table: part, set, returning, unlessTaken }),
    };
  }

  if (detour) {
    const { column, standIns } = detour;
    assign(
      column,
      standIns.length > 0
        ? tables.encode(columnOf(part, column), standIns[attempt])
        : newCell(change, column),
    );
  } else if (kind === 'update') {
    for (const column of step.columns) assign(column, newCell(change, column));
    // The other kind of update fills in a postponed column, after the row's own step.
    if (step.columns === change.columns) {
      for (const place of part.refreshed) {
        const column = columnOf(part, place);
        if (!set.includes(place))
          assign(place, tables.encode(column, column.onUpdateFn?.() ?? null));
      }
      if (!part.parent) assign(part.version, newVersion());
    }
  }
  const address = step.claims ? [part.link, part.version] : [part.link, ...part.key];
  return addressed([step], schema, set, cells, address);
}

/** One statement that deletes all the rows of these steps, which are all that their parent has. */
export function deleteAll(steps: readonly Step[], schema: Schema): Command {
  return addressed(steps, schema, NONE, [], [(steps[0] as Step).change.part.link]);
}

/** Sets a root's version and nothing else. */
export function setVersion(step: Step, schema: Schema, version: number): Command {
  const { part } = step.change;
  return addressed([step], schema, [part.version], [versionCell(part, version)], [part.link]);
}

function addressed(
  steps: readonly Step[],
  schema: Schema,
  set: readonly number[],
  cells: Cell[],
  address: readonly number[],
): Command {
  const { kind, change } = steps[0] as Step;
  const match: number[] = [];
  const matchNull: number[] = [];
  for (const column of address) {
    const cell = change.cells[column];
    // A key that the store could not learn, or that it left NULL.
    const known = cell !== null && cell !== undefined;
    (known ? match : matchNull).push(column);
    if (known) cells.push(cell);
  }
  return {
    steps,
    cells,
    shape: shapeOf(schema, { kind, table: change.part, set, match, matchNull }),
  };
}

function shapeOf(
  schema: Schema,
  stated: Partial<Shape> & Pick<Shape, 'kind' | 'set'> & { table: Part },
): Shape {
  const {
    kind,
    table,
    set,
    match = NONE,
    matchNull = NONE,
    returning = NONE,
    unlessTaken = false,
  } = stated;
  const unique = kind !== 'insert' && schema.isUnique(table, match);
  const name = `${kind} ${set.join()} ${match.join()} ${matchNull.join()} ${returning.join()} ${unlessTaken || unique}`;
  let shape = table.shapes.get(name);
  if (!shape) {
    if (table.shapes.size >= MAX_SHAPES_PER_TABLE) table.shapes.clear();
    table.shapes.set(
      name,
      (shape = { kind, table, set, match, matchNull, returning, unlessTaken, unique }),
    );
  }
  return shape;
}

function insertedCell(change: RowChange, place: number, tables: AppTables): Cell {
  const { part, after } = change;
  if (place === part.link || after?.image?.values[place] !== undefined)
    return newCell(change, place);
  const column = columnOf(part, place);
  return column.generated ? undefined : tables.initialCell(column);
}

function newCell({ part, after, aggregate }: RowChange, place: number): Cell {
  if (place !== part.link)
    return part.codec.encode(columnOf(part, place), after?.image?.values[place] ?? null);
  return after?.parent ? linkTo(after.parent, part) : idCell(part, aggregate.id);
}

function linkTo({ part: parent, cells }: Row, child: Part): Cell {
  const cell = cells[parent.anchor];
  if (cell === undefined || cell === null) {
    throw new DatabaseError(
      `A row of ${quote(parent.name)} has no ${quote(parent.properties[parent.anchor] ?? '')} for its ` +
        `${quote(child.name)} to hold. Give it one in toRows, or let the database generate it.`,
    );
  }
  // SQLite would put the number 7 into a text column as '7.0'.
  const asText = typeof cell === 'number' && columnOf(child, child.link).dataType === 'string';
  return asText ? String(cell) : cell;
}

/** Whether the column is part of the row's address, and may not be stored just as it is sent. */
function mustLearn(part: Part, place: number, cell: Cell): boolean {
  if (place === part.link || !(place === part.anchor || part.key.includes(place))) return false;
  if (cell === undefined || is(cell, SQL)) return true;
  const column = columnOf(part, place);
  return !/^(?:text|varchar|uuid|\w*int|\w*serial)/.test(column.getSQLType());
}
