import { type Column, is, SQL, sql } from 'drizzle-orm';
import type { AppTable, Cell, CellCodec } from '../../app-tables.js';

/** How one database spells the statements on the application's tables. */
export interface Syntax extends CellCodec {
  /** Drizzle's own rendering, with the application's `casing`. */
  readonly render: (query: SQL) => { sql: string; params: unknown[] };
  /** `index` counts from 1. */
  readonly placeholder: (index: number) => string;
  /** What to select for a column, if not just its name. */
  readonly selected?: (column: Column, name: string) => string;
  /** Whether a list of values can be one parameter, as in `= any($1)`. */
  readonly hasArrays: boolean;
  /** What follows a SELECT to keep other writers from its rows. */
  readonly forUpdate: string;
  /** The same, with a lock no stronger than an UPDATE takes. */
  readonly asForAnUpdate: string;
  /** What follows an INSERT's columns, for an identity column to accept a value. */
  readonly keepGivenIds: string;
  /** Whether an INSERT takes RETURNING and ON CONFLICT. */
  readonly hasReturning: boolean;
}

/** A table's names, quoted. */
export interface Names {
  readonly table: string;
  readonly columns: readonly string[];
}

const QUOTED = /"(?:[^"]|"")*"|`(?:[^`]|``)*`/g;

export function namesOf({ render }: Syntax, { table, columns }: AppTable): Names {
  const last = (column: Column): string =>
    render(sql`${column}`)
      .sql.match(QUOTED)
      ?.at(-1) ?? '';
  return { table: render(sql`${table}`).sql, columns: columns.map(last) };
}

/** The parts of a quoted, and perhaps qualified, name. */
export function unquote(name: string): string[] {
  return (name.match(QUOTED) ?? []).map((part) => part.slice(1, -1).replace(/(["`])\1/g, '$1'));
}

/** Some column types and defaults give SQL in place of a value. */
export function isSql(cell: Cell): cell is SQL {
  return typeof cell === 'object' && is(cell, SQL);
}

/** The parameters of a statement that is being put together, from left to right. */
export class Parameters {
  readonly values: unknown[] = [];

  constructor(private readonly syntax: Syntax) {}

  /** Gives the text that stands for the cell. */
  readonly bind = (cell: Cell): string =>
    isSql(cell) ? this.#embed(cell) : this.syntax.placeholder(this.values.push(cell));

  #embed(fragment: SQL): string {
    const { render, placeholder } = this.syntax;
    const { sql: text, params } = render(fragment);
    const before = this.values.length;
    for (const param of params) this.values.push(param);
    if (params.length === 0 || before === 0 || placeholder(1) === placeholder(2)) return text;
    // Drizzle numbers parameters from 1, so it is given the earlier ones to count.
    const earlier = sql.join(Array.from({ length: before }, () => sql.param(0)));
    const padded = render(sql`${earlier} ${fragment}`).sql;
    return padded.slice(padded.indexOf(' ') + 1);
  }
}
