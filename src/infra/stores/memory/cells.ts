import { randomUUID } from 'node:crypto';
import { type Column, is, SQL, StringChunk } from 'drizzle-orm';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { copyOf } from '../../support/copy.js';
import { unlessItThrows } from '../../support/errors.js';
import { type AppTable, type Cell, cellText } from '../app-tables.js';
import type { MemoryData } from './data.js';
import { valueKindOf } from '../value-kind.js';

export type SortKey = readonly [column: number, direction: 1 | -1];

/** An object in a column of the application's own type. It may hide its state, so its encoding stands for it. */
class Encoded {
  #sent: unknown;

  constructor(
    private readonly column: Column,
    readonly value: unknown,
  ) {
    // Now, in its writer's context, and not in that of whoever first compares it.
    unlessItThrows(() => this.valueOf());
  }

  valueOf(): unknown {
    return (this.#sent ??= this.column.mapToDriverValue(this.value));
  }

  toString(): string {
    return textOf(this.valueOf());
  }
}

/** In memory, a cell is a copy of the value. A JSON column loses what it would lose in a database. */
export function cellOf(data: MemoryData, column: Column, value: unknown): Cell {
  if (is(value, SQL)) return generate(data, column);
  if (value === null) return null;
  if (valueKindOf(column) === 'json') return JSON.parse(JSON.stringify(value));
  const copy = copyOf(value);
  return valueKindOf(column) === 'custom' && typeof copy === 'object'
    ? new Encoded(column, copy)
    : copy;
}

export function valueOf(cell: Cell): unknown {
  return copyOf(cell instanceof Encoded ? cell.value : cell);
}

/** A stand-in for what only a database can compute. */
export function generate(data: MemoryData, column: Column): Cell {
  if (valueKindOf(column) === 'date') return new Date();
  if (column.getSQLType() === 'uuid') return randomUUID();
  const generated = ++data.lastGeneratedKey;
  if (valueKindOf(column) === 'bigint') return BigInt(generated);
  return valueKindOf(column) === 'number' ? generated : String(generated);
}

/** Equal for equal cells. */
export function textOf(cell: Cell): string {
  if (cell === null || cell === undefined) return '\0';
  if (typeof cell !== 'object' || ArrayBuffer.isView(cell) || cell instanceof Encoded)
    return cellText(cell);
  return JSON.stringify(cell, (_, item: unknown) => (typeof item === 'bigint' ? `${item}` : item));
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
