// How values are read, so that they come as from Drizzle's own drivers for SQLite files.
import type { Column } from 'drizzle-orm';
import { IS_DRIZZLE_1 } from '../sql/drizzle-internals.js';
import { valueKindOf } from '../value-kind.js';
import { REFUSE_CUT_TEXT } from './driver.js';

/** Where those of Drizzle 1.0 differ from its driver for D1, which gets no bigints. */
export const NORMALIZERS = { real: Number, numeric: String, 'numeric:bigint': BigInt };

/**
 * What a mapping selects for a column.
 *
 * @param cutsText Whether the driver would end a text at its first NUL.
 */
export function selected(column: Column, name: string, cutsText: boolean): string {
  // Drizzle 0.45 reads integers as doubles. It makes the first cast too, but would round for the second.
  if (!IS_DRIZZLE_1 && column.columnType === 'SQLiteNumericBigInt') return `cast(${name} as text)`;
  if (!IS_DRIZZLE_1 && column.columnType === 'SQLiteNumeric')
    return `iif(typeof(${name}) = 'integer', cast(${name} as text), ${name})`;
  if (!cutsText || !['string', 'custom'].includes(valueKindOf(column))) return name;
  return `iif(typeof(${name}) = 'text' and instr(${name}, char(0)), ${REFUSE_CUT_TEXT}(), ${name})`;
}
