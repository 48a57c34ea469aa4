// What a program spells differently on Drizzle 0.45 and on 1.0. All of it is typed as on 0.45.
import * as orm from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';

export const { defineRelations } = orm as {
  defineRelations?: (tables: object, relations?: (helpers: never) => object) => object;
};

/** The store's option that makes `uow.db.query` know these tables. */
export function querying<Tables extends object>(tables: Tables): { schema?: Tables } {
  return defineRelations ? ({ relations: defineRelations(tables) } as object) : { schema: tables };
}

/** With these tables and this option, unnamed columns are in snake case. */
export const SNAKE_CASE = defineRelations ? {} : { casing: 'snake_case' as const };
export const sqliteTable = inSnakeCase(lite, lite.sqliteTable);
export const pgTable = inSnakeCase(pg, pg.pgTable);
export const mysqlTable = inSnakeCase(my, my.mysqlTable);

const classes: Record<string, unknown> = { ...lite, ...pg, ...my };
export const TRANSACTIONS = {
  sqlite: classes.SQLiteAsyncTransaction ?? classes.SQLiteTransaction,
  postgres: classes.PgAsyncTransaction ?? classes.PgTransaction,
  mysql: classes.MySqlAsyncTransaction ?? classes.MySqlTransaction,
};

function inSnakeCase<Table>(core: object, plain: Table): Table {
  return (core as { snakeCase?: { table: Table } }).snakeCase?.table ?? plain;
}
