import type { PgColumn, PgTable, PgTableWithColumns } from 'drizzle-orm/pg-core';
import type { ConfigOf, ExportedTable, RowOf } from '../sql/exported-table.js';

export type ExportedPgTable<Built, Name extends string, Row> = ExportedTable<
  Built,
  PgTableWithColumns<ConfigOf<Name, Row, PgColumn, 'pg'>>
>;

export function exported<T extends PgTable>(
  table: T,
): ExportedPgTable<T, T['_']['name'], RowOf<T>> {
  return table;
}
