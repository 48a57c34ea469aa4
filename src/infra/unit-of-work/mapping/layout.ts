import { type Column, getTableColumns, getTableName, is, Table } from 'drizzle-orm';
import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { columnOf, type OwnedTable, type RootTable } from '../../stores/app-tables.js';
import { checkFunction, checkOptionNames } from '../../support/options.js';
import type { ChildTable, Mapping } from './mapping.js';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** A wider value in a comparison with these columns is an SQL error, not a miss. */
const BITS: Partial<Record<string, number>> = {
  PgSmallInt: 16,
  PgSmallSerial: 16,
  PgInteger: 32,
  PgSerial: 32,
  PgBigInt64: 64,
  PgBigSerial64: 64,
};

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
  const columns = columnsOf(table, [id, version]);
  if (
    id === version ||
    !['number', 'bigint', 'custom'].includes(columns[version]?.dataType ?? '')
  ) {
    throw new InvalidArgumentError(
      `A mapping's \`version\` must be an integer column of its own, which ${quote(version)} is not.`,
    );
  }
  return {
    root: {
      table,
      columns,
      owner: id,
      version,
      key: [],
      order: [],
    },
    children: Object.entries(mapping.children ?? {}).map(([name, child]) => childOf(name, child)),
  };
}

function childOf(name: string, child: ChildTable): Child {
  checkOptionNames(`The child ${quote(name)}`, child, ['table', 'parentId', 'key', 'orderBy']);
  const { table, parentId, key: stated, orderBy } = child;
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
  const { dataType } = column;
  if (dataType !== 'number' && dataType !== 'bigint')
    return column.getSQLType() !== 'uuid' || UUID.test(id) ? id : undefined;
  if (!INTEGER.test(id)) return undefined;
  const value = BigInt(id);
  const bits = BITS[column.columnType];
  if (bits && BigInt.asIntN(bits, value) !== value) return undefined;
  if (dataType === 'bigint') return value;
  return Number.isSafeInteger(Number(id)) ? Number(id) : undefined;
}

/** Databases pad and trim the spaces of some text columns, and take a 0 as "generate a key". */
export function mayBeAltered({ root }: Layout, id: string): boolean {
  return (
    id === '0' || id.endsWith(' ') || columnOf(root, root.owner).getSQLType().startsWith('char')
  );
}

export function cannotHold(type: string, id: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `The id column of ${quote(type)} cannot hold ${quote(id)} exactly.`,
  );
}
