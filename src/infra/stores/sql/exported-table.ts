import type { Table } from 'drizzle-orm';
import type { ByDrizzle } from './drizzle-options.js';

/**
 * One of the library's tables. Declarations spell a table's type out as the Drizzle that built them
 * has it, which 1.0 cannot read; so there, it is put together again from its row.
 *
 * The last part adds nothing but keeps this name in the declarations.
 */
export type ExportedTable<Built, Rebuilt> = ByDrizzle<Built, Rebuilt> & { readonly '~own'?: never };

/** Spelt out in the order of its columns; that of `$inferSelect` differs from build to build. */
export type RowOf<T extends Table> = T['_']['columns'] extends infer Columns
  ? { [Key in keyof Columns]: T['$inferSelect'][Key & keyof T['$inferSelect']] }
  : never;

/** What a dialect's `TableWithColumns` takes. */
export interface ConfigOf<Name extends string, Row, Column, Dialect> {
  name: Name;
  schema: undefined;
  dialect: Dialect;
  isAlias: false;
  columns: {
    [Key in keyof Row]: Column & {
      _: {
        tableName: Name;
        data: NonNullable<Row[Key]>;
        notNull: null extends Row[Key] ? false : true;
      };
    };
  };
}
