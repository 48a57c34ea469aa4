import type { MySqlColumn, MySqlTable, MySqlTableWithColumns } from 'drizzle-orm/mysql-core';
import type { ConfigOf, ExportedTable, RowOf } from '../sql/exported-table.js';

export type ExportedMySqlTable<Built, Name extends string, Row> = ExportedTable<
  Built,
  MySqlTableWithColumns<ConfigOf<Name, Row, MySqlColumn, 'mysql'>>
>;

export function exported<T extends MySqlTable>(
  table: T,
): ExportedMySqlTable<T, T['_']['name'], RowOf<T>> {
  return table;
}
