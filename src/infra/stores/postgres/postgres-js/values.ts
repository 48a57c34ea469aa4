// Values go as text in both directions, which saves the driver a round trip to learn their types.
// For mappings, the conversions that it would make for Drizzle are therefore made here.
import type { Column } from 'drizzle-orm';
import type postgres from 'postgres';
import { brandOf, builtInOf } from '../../../../domain/built-ins.js';
import type { Cell } from '../../app-tables.js';
import { IS_DRIZZLE_1, isSentAsJson } from '../../sql/drizzle-internals.js';
import { type Answer, type ColumnType, JSON_TYPES, LEFT_AS_TEXT } from '../client.js';

type Options = postgres.Sql['options'];

interface Field {
  readonly type: number;
  readonly parser?: ((text: string) => unknown) & { readonly array?: boolean };
}

/** What `.raw()` gives for one statement. */
interface Result extends Array<(Buffer | null)[]> {
  readonly columns: readonly Field[] | null;
  readonly count: number | null;
  readonly command: string | null;
}

/** The results of a text that may hold several statements. Of several, the driver gives a plain array. */
function resultsOf(given: unknown): Result[] {
  return 'command' in (given as object) ? [given as Result] : (given as Result[]);
}

/** @param options With a client's, values are parsed as Drizzle gets them from it. Else they are text. */
export function answerOf(given: unknown, options?: Options): Answer {
  const results = resultsOf(given);
  const rows: unknown[][] = [];
  for (const result of results) {
    const fields = options && result.columns;
    for (const row of result)
      rows.push(row.map((cell, at) => cell && valueOf(cell, fields?.[at], options)));
  }
  const { count, command } = results.at(-1) as Result;
  return { rows, rowCount: count, command };
}

function valueOf(cell: Buffer, field: Field | undefined, options: Options | undefined): unknown {
  // Drizzle 0.45 has instead put parsers on the client that leave its types as text.
  if (!field || (IS_DRIZZLE_1 && LEFT_AS_TEXT.has(field.type))) return cell.toString();
  const { parser } = field;
  // Its parsers of arrays start after the opening brace.
  const value = parser ? parser(cell.toString('utf8', parser.array ? 1 : 0)) : cell.toString();
  const transform = options?.transform.value.from;
  return transform ? transform(value, field as never) : value;
}

/** What the driver makes of a cell for a column of this type: text, or what `textOf` spells as it would. */
export function serialized(sql: postgres.Sql, column: Column, type: ColumnType, cell: Cell): Cell {
  if (hasOwnType(cell) || isSentAsJson(column)) return cell;
  // Version 3 has no serializers for domains.
  const serialize = sql.options.serializers['batch' in sql ? type.base : type.oid];
  const sent: unknown = serialize ? serialize(cell) : cell;
  if (typeof sent !== 'object' || sent === null) return sent;
  // Here the driver would fail, and an array must not be spelt as one of PostgreSQL's.
  if (JSON_TYPES.has(type.base)) return JSON.stringify(sent);
  return builtInOf(sent) ? sent : (sent as { toString(): string }).toString();
}

/** For these, the driver goes by the value and not by the column. */
function hasOwnType(cell: Cell): boolean {
  if (typeof cell !== 'object') return typeof cell === 'boolean' || typeof cell === 'bigint';
  return ArrayBuffer.isView(cell) || brandOf(cell) === 'Date';
}
