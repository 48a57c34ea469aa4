// For a driver that converts a parameter by the type of its column, as postgres.js does.
import { type Column, is, Param, SQL, sql, type SQLChunk } from 'drizzle-orm';
import { type AppTable, type Cell, columnOf, type RowQuery, type Shape } from '../app-tables.js';
import { isSql } from '../sql/tables/syntax.js';
import type { Client, ColumnType } from './client.js';

type Rows = readonly (readonly Cell[])[];

/** Converts the cells of one table for one connection. */
export class Serializer {
  constructor(
    private readonly client: Client,
    private readonly table: AppTable,
    private readonly types: readonly (ColumnType | undefined)[],
  ) {}

  rows({ set, match }: Shape, rows: Rows): Rows {
    const places = [...set, ...match];
    return rows.map((cells) =>
      places.map((place, at) => this.#cell(place, cells[at], this.types[place])),
    );
  }

  query(query: RowQuery, encode: (column: Column, value: unknown) => Cell): RowQuery {
    const convert = (chunk: SQLChunk): SQLChunk => {
      if (Array.isArray(chunk)) return chunk.map(convert);
      if (is(chunk, SQL)) return withChunks(chunk, chunk.queryChunks.map(convert));
      if (!is(chunk, Param)) return chunk;
      const place = this.table.columns.indexOf(chunk.encoder as Column);
      if (place < 0) return chunk;
      return sql.param(this.#compared(place, encode(columnOf(this.table, place), chunk.value)));
    };
    return {
      ...query,
      equal: query.equal?.map(([place, cell]) => [place, this.#compared(place, cell)]),
      condition: query.condition && (convert(query.condition) as SQL),
    };
  }

  /** A value that is compared with a domain's has the type beneath it. */
  #compared(place: number, cell: Cell): Cell {
    const type = this.types[place];
    return this.#cell(place, cell, type && { ...type, oid: type.base });
  }

  #cell(place: number, cell: Cell, type: ColumnType | undefined): Cell {
    if (!type || cell === null || cell === undefined || isSql(cell)) return cell;
    return this.client.serialize(columnOf(this.table, place), type, cell);
  }
}

/** A copy that keeps its other settings, such as `inlineParams`. */
function withChunks(query: SQL, queryChunks: SQLChunk[]): SQL {
  return Object.assign(new SQL([]), query, { queryChunks });
}
