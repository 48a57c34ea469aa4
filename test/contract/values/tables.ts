// Two wide tables have a column for each sample. Drizzle is told of one of them at a time.
import { type Column, getTableColumns } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import type { Database, SqlKind } from '../../support/databases.js';
import { MYSQL_SAMPLES } from './mysql-samples.js';
import { POSTGRES_SAMPLES, POSTGRES_TYPES } from './postgres-samples.js';
import type { Sample } from './samples.js';
import { SQLITE_SAMPLES } from './sqlite-samples.js';

const anything = lite.customType<{ data: unknown }>({ dataType: () => 'any' });

/** Another dialect gives its own builders. */
function tablesOf(
  table = lite.sqliteTable,
  text = () => lite.text(),
  integer = () => lite.integer(),
  column = () => anything(),
) {
  return {
    roots: table('roots', { id: text().primaryKey(), version: integer(), value: column() }),
    parts: table('parts', { id: text().primaryKey(), root: text().notNull(), value: column() }),
    /** The same table with no primary key, so that a write must find a row by its value. */
    keyed: table('parts', { id: text().notNull(), root: text().notNull(), value: column() }),
  };
}

export const DIALECTS = {
  sqlite: {
    core: lite,
    Builder: lite.SQLiteColumnBuilder,
    samples: SQLITE_SAMPLES,
    builders: [lite.sqliteTable, lite.text, lite.integer],
    spell: (name: string) =>
      `typeof(${name}) || ' ' || iif(typeof(${name}) = 'text', hex(${name}), quote(${name}))`,
  },
  postgres: {
    core: pg,
    Builder: pg.PgColumnBuilder,
    samples: POSTGRES_SAMPLES,
    builders: [pg.pgTable, pg.text, pg.integer],
    spell: (name: string) => `${name}::text`,
  },
  mysql: {
    core: my,
    Builder: my.MySqlColumnBuilder,
    samples: MYSQL_SAMPLES,
    builders: [my.mysqlTable, my.text, my.int],
    spell: (name: string) => `hex(cast(${name} as binary))`,
  },
};

/** A sample in its place. The tables are typed as on SQLite, like all in these tests. */
export interface Subject extends Sample, ReturnType<typeof tablesOf> {
  /** The column's name in the database. */
  readonly key: string;
}

export function subjectOf(kind: SqlKind, sample: Sample, key: string): Subject {
  const parts = [...DIALECTS[kind].builders, () => sample.column(key)];
  return { ...sample, key, ...tablesOf(...(parts as Parameters<typeof tablesOf>)) };
}

/** Gives the subjects that this server has the types for. */
export async function createTables(database: Database): Promise<Subject[]> {
  const extensions = database.kind === 'postgres' ? await preparePostgres(database) : [];
  const subjects = DIALECTS[database.kind].samples
    .filter(({ needs }) => !needs || extensions.includes(needs))
    .map((sample, at) => subjectOf(database.kind, sample, `c${at}`));
  const columns = subjects.map((subject) => `${subject.key} ${typeOf(subject)}`).join();
  for (const statement of [
    `create table roots (id varchar(40) primary key, version integer, ${columns})`,
    `create table parts (id varchar(40) primary key, root varchar(40) not null, ${columns})`,
    'create index parts_root on parts (root)',
  ])
    await database.query(statement);
  return subjects;
}

function typeOf({ type, roots }: Subject): string {
  const column: Column & { dimensions?: number } = getTableColumns(roots).value;
  // Drizzle 1.0 names only the type of an array's elements.
  const brackets = 'codec' in column ? '[]'.repeat(column.dimensions ?? 0) : '';
  return type ?? column.getSQLType() + brackets;
}

async function preparePostgres(database: Database): Promise<string[]> {
  const name = new URL(database.address).pathname.slice(1);
  await database.query(`alter database ${name} set synchronous_commit = off`);
  await database.query(POSTGRES_TYPES);
  const found = await database.query("select from pg_available_extensions where name = 'postgis'");
  if (found.length === 0) return [];
  await database.query('create extension postgis');
  return ['postgis'];
}
