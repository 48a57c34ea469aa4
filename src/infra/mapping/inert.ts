import { Column, is, Name, SQL, StringChunk, Table } from 'drizzle-orm';
import { brandOf } from '../../domain/built-ins.js';
import type { Cell } from '../stores/app-tables.js';

/** Also ends the search in a value that holds itself. */
const MAX_DEPTH = 32;
/** The methods by which Drizzle and the drivers ask a value for its SQL. */
const CONVERSIONS = ['getSQL', 'toJSON', 'toPostgres', 'toSqlString'];

/**
 * Whether sending a cell calls no function of the application's. Any other cell, such as SQL with a
 * parameter that its column has yet to encode, must be sent in its aggregate's asynchronous context,
 * and so cannot be in a statement with another's.
 */
export function isInert(cell: Cell, depth = 0): boolean {
  if (typeof cell !== 'object' || cell === null) return true;
  if (ArrayBuffer.isView(cell) || brandOf(cell) === 'Date') return true;
  if (depth === MAX_DEPTH) return false;
  const allInert = (items: readonly unknown[]): boolean =>
    items.every((item) => isInert(item, depth + 1));
  if (Array.isArray(cell)) return allInert(cell);
  if (CONVERSIONS.every((name) => !(name in cell))) return allInert(Object.values(cell));
  if (is(cell, SQL)) return allInert(cell.queryChunks);
  return is(cell, StringChunk) || is(cell, Name) || is(cell, Column) || is(cell, Table);
}
