import type { SQLiteColumn, SQLiteTable, SQLiteTableWithColumns } from 'drizzle-orm/sqlite-core';
import type { ConfigOf, ExportedTable, RowOf } from '../sql/exported-table.js';

export type ExportedSQLiteTable<Built, Name extends string, Row> = ExportedTable<
  Built,
  SQLiteTableWithColumns<ConfigOf<Name, Row, SQLiteColumn, 'sqlite'>>
>;

export function exported<T extends SQLiteTable>(
  table: T,
): ExportedSQLiteTable<T, T['_']['name'], RowOf<T>> {
  return table;
}
