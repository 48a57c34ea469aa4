import { randomUUID } from 'node:crypto';
import { type Column, is, SQL, StringChunk } from 'drizzle-orm';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { copyOf } from '../../support/copy.js';
import { type AppTable, type Cell, cellText } from '../app-tables.js';
import type { MemoryData } from './data.js';

export type SortKey = readonly [column: number, direction: 1 | -1];

/** In memory, a cell is a copy of the value. A JSON column loses what it would lose in a database. */
export function cellOf(data: MemoryData, column: Column, value: unknown): Cell {
  if (is(value, SQL)) return generate(data, column);
  return column.dataType === 'json' && value !== null
    ? JSON.parse(JSON.stringify(value))
    : copyOf(value);
}

/** A stand-in for what only a database can compute. */
export function generate(data: MemoryData, column: Column): Cell {
  if (column.dataType === 'date') return new Date();
  if (column.getSQLType() === 'uuid') return randomUUID();
  const generated = ++data.lastGeneratedKey;
  if (column.dataType === 'bigint') return BigInt(generated);
  return column.dataType === 'number' ? generated : String(generated);
}

/** Equal for equal cells. */
export function textOf(cell: Cell): string {
  if (cell === null || cell === undefined) return '\0';
  return typeof cell === 'object' && !ArrayBuffer.isView(cell)
    ? JSON.stringify(cell)
    : cellText(cell);
}

export function inOrder(
  keys: readonly SortKey[],
): (a: readonly Cell[], b: readonly Cell[]) => number {
  return (a, b) => {
    for (const [column, direction] of keys) {
      const [left, right] = [a[column] as number | null, b[column] as number | null];
      if (left === right) continue;
      // NULL comes first, as on SQLite.
      if (left === null || (right !== null && left < right)) return -direction;
      if (right === null || left > right) return direction;
    }
    return 0;
  };
}

/** Understands a column, and what `asc()` and `desc()` make of one. */
export function sortKeyOf({ columns }: AppTable, term: SQL | Column): SortKey {
  const chunks: unknown[] = is(term, SQL) ? term.queryChunks : [term];
  const words = chunks
    .flatMap((chunk) => (is(chunk, StringChunk) ? chunk.value : []))
    .join('')
    .trim();
  const [only, ...more] = chunks.filter((chunk) => !is(chunk, StringChunk));
  const column = columns.indexOf(only as Column);
  if (column >= 0 && more.length === 0 && ['', 'asc', 'desc'].includes(words))
    return [column, words === 'desc' ? -1 : 1];
  throw new InvalidArgumentError(
    "memory() orders by the root's columns only, with asc() or desc(). Use sqlite(':memory:') in this test.",
  );
}
