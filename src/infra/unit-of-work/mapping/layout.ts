import { type Column, getTableColumns, getTableName, is, Table } from 'drizzle-orm';
import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { columnOf, type OwnedTable, type RootTable } from '../../stores/app-tables.js';
import { checkFunction, checkOptionNames } from '../../stores/options.js';
import type { ChildTable, Mapping } from './mapping.js';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export interface Child extends OwnedTable {
  readonly name: string;
}

/** A mapping's tables, checked and with the defaults filled in. */
export interface Layout {
  readonly root: RootTable;
  readonly children: readonly Child[];
}

export function layoutOf(mapping: Mapping<AggregateRoot>): Layout {
  checkOptionNames('A mapping', mapping, [
    'table',
    'id',
    'version',
    'children',
    'toRows',
    'fromRows',
  ]);
  const functions: { toRows?: unknown; fromRows?: unknown } = mapping;
  checkFunction("A mapping's `toRows`", functions.toRows);
  checkFunction("A mapping's `fromRows`", functions.fromRows);
  const { table, id, version } = mapping;
  return {
    root: {
      table,
      columns: columnsOf(table, [id, version]),
      owner: id,
      version,
      key: [],
      order: [],
    },
    children: Object.entries(mapping.children ?? {}).map(([name, child]) => childOf(name, child)),
  };
}

function childOf(name: string, { table, parentId, key: stated, orderBy }: ChildTable): Child {
  if (name === 'root') throw new InvalidArgumentError("A mapping's child cannot be called `root`.");
  const columns = columnsOf(table, [parentId, ...(stated ?? []), ...(orderBy ?? [])]);
  const key = stated ?? Object.keys(columns).filter((property) => columns[property]?.primary);
  if (key.length === 0) {
    throw new InvalidArgumentError(
      `The child ${quote(name)} has no one-column primary key. Give it a \`key\` that tells its rows apart.`,
    );
  }
  const own = key.filter((property) => property !== parentId);
  return { name, table, columns, owner: parentId, key: own, order: [...(orderBy ?? []), ...own] };
}

function columnsOf(table: Table, required: readonly string[]): Record<string, Column> {
  if (!is(table, Table))
    throw new InvalidArgumentError("A mapping's `table` must be a Drizzle table.");
  const columns = getTableColumns(table);
  for (const property of required)
    if (!Object.hasOwn(columns, property)) throw noSuchColumn(table, property);
  return columns;
}

export function noSuchColumn(table: Table, property: unknown): InvalidArgumentError {
  return new InvalidArgumentError(
    `Table ${quote(getTableName(table))} has no column with the property name ${quote(String(property))}.`,
  );
}

/** An id as its column holds it; nothing if the column could never give it back exactly. */
export function keyOf(table: OwnedTable, id: string): unknown {
  const column = columnOf(table, table.owner);
  if (column.dataType === 'bigint') return INTEGER.test(id) ? BigInt(id) : undefined;
  if (column.dataType === 'number')
    return INTEGER.test(id) && Number.isSafeInteger(Number(id)) ? Number(id) : undefined;
  return column.getSQLType() !== 'uuid' || UUID.test(id) ? id : undefined;
}
