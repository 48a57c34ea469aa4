// Mapped aggregates over any schema that a test writes down: they hold their rows as they come.
import { AggregateRoot, type Mapping } from 'aftercommit';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { onTestFinished } from 'vitest';
import type { SqlKind } from './databases.js';
import { mysqlTable, pgTable, SNAKE_CASE, sqliteTable } from './drizzle.js';
import type { Harness, OpenOptions } from './harness.js';
import { openFile } from './sqlite-file.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- the rows differ from test to test */
export type Rows = Record<string, any>;

export class Tree extends AggregateRoot<{ type: 'Grown' }> {
  static readonly type = 'tree';
  constructor(
    id: string,
    public rows: Rows,
  ) {
    super(id);
  }

  grow(): void {
    this.record({ type: 'Grown' });
  }
}

const sqlite = {
  table: sqliteTable,
  int: () => lite.integer(),
  text: () => lite.text(),
  flag: () => lite.integer({ mode: 'boolean' }),
  serial: () => lite.integer().primaryKey({ autoIncrement: true }),
  custom: lite.customType,
};

/** Drizzle's builders, all typed as SQLite's, and the words of SQL that differ. */
const DIALECTS = {
  sqlite: {
    ...sqlite,
    SERIAL: 'integer primary key autoincrement',
    BYTES: 'blob',
    RANDOM_ID: 'lower(hex(randomblob(16)))',
    onlyOne: (name: string, table: string, column: string, flag: string) => [
      `create unique index ${name} on ${table} (${column}) where ${flag}`,
    ],
    trigger: (table: string, event: string, body: string) => [
      `create trigger ${table}_${event} after ${event} on ${table} begin ${body}; end`,
    ],
    /** Whatever an update sets, the version becomes `next`, an expression of `old`. */
    versionTrigger: (table: string, next: string) => [
      `create trigger ${table}_version after update on ${table} begin
         update ${table} set version = ${next} where id = old.id; end`,
    ],
    dropAll: (tables: string[]) => [
      `pragma foreign_keys = off; ${tables.map((table) => `drop table if exists ${table};`).join('')}`,
    ],
  },
  postgres: {
    ...({
      table: pgTable,
      int: () => pg.integer(),
      text: () => pg.text(),
      flag: () => pg.boolean(),
      serial: () => pg.serial().primaryKey(),
      custom: pg.customType,
    } as unknown as typeof sqlite),
    SERIAL: 'serial primary key',
    BYTES: 'bytea',
    RANDOM_ID: 'gen_random_uuid()',
    onlyOne: (name: string, table: string, column: string, flag: string) => [
      `create unique index ${name} on ${table} (${column}) where ${flag}`,
    ],
    trigger: (table: string, event: string, body: string) => [
      `create or replace function ${table}_${event}() returns trigger language plpgsql as $$ begin ${body}; return null; end $$`,
      `create trigger ${table}_${event} after ${event} on ${table} for each row execute function ${table}_${event}()`,
    ],
    versionTrigger: (table: string, next: string) => [
      `create or replace function ${table}_version() returns trigger language plpgsql as $$ begin new.version := ${next}; return new; end $$`,
      `create trigger ${table}_version before update on ${table} for each row execute function ${table}_version()`,
    ],
    dropAll: (tables: string[]) => [`drop table if exists ${tables.join()} cascade`],
  },
  mysql: {
    ...({
      table: mysqlTable,
      int: () => my.int(),
      text: () => my.varchar({ length: 40 }),
      flag: () => my.boolean(),
      serial: () => my.int().autoincrement().primaryKey(),
      custom: my.customType,
    } as unknown as typeof sqlite),
    SERIAL: 'integer auto_increment primary key',
    BYTES: 'varbinary(40)',
    RANDOM_ID: 'uuid()',
    // It has no partial indexes; this is the usual stand-in.
    onlyOne: (name: string, table: string, column: string, flag: string) => [
      `alter table ${table} add ${name}_flag integer as (if(${flag}, 1, null)) virtual, add unique ${name} (${column}, ${name}_flag)`,
    ],
    trigger: (table: string, event: string, body: string) => [
      `create trigger ${table}_${event} after ${event} on ${table} for each row ${body}`,
    ],
    versionTrigger: (table: string, next: string) => [
      `create trigger ${table}_version before update on ${table} for each row set new.version = ${next}`,
    ],
    dropAll: (tables: string[]) => [
      'set foreign_key_checks = 0',
      `drop table if exists ${tables.join()}`,
      'set foreign_key_checks = 1',
    ],
  },
} satisfies Record<SqlKind, unknown>;

export const dialectOf = ({ kind }: Harness) => DIALECTS[kind === 'memory' ? 'sqlite' : kind];

export const ROOTS =
  'create table roots (id integer primary key, version integer, label varchar(200))';

export function rootsOf(harness: Harness) {
  const { table, int, text } = dialectOf(harness);
  return table('roots', { id: int().primaryKey(), version: int(), label: text() });
}

export const item = (sku: string, qty = 1) => ({ sku, qty });

/** The aggregate never holds its items' generated ids. */
export const withoutIds = {
  toRows: ({ rows }: Tree) => ({
    root: {},
    items: (rows.items as ReturnType<typeof item>[]).map(({ sku, qty }) => ({ sku, qty })),
  }),
};

/** Runs the statements, and drops the tables that they make after the test. */
export async function createSchema(harness: Harness, ...statements: (string | string[])[]) {
  if (!harness.can.sql) return;
  const all = statements.flat();
  const tables = all.flatMap((sql) => /^\s*create table (\w+)/.exec(sql)?.[1] ?? []);
  onTestFinished(async () => {
    if (tables.length === 0) return;
    if (harness.can.server) {
      for (const sql of dialectOf(harness).dropAll(tables)) await harness.database.query(sql);
    } else {
      const file = openFile(harness.database.address);
      file.exec(dialectOf(harness).dropAll(tables).join());
      file.close();
    }
  });
  for (const sql of all) await harness.database.query(sql);
}

export type TreeMapping = Pick<Mapping<Tree>, 'table'> & Partial<Mapping<Tree>>;

/** A repository of trees. `writes` lists what reached their tables, as "verb table". */
export function openTrees(harness: Harness, mapping: TreeMapping, options: OpenOptions = {}) {
  const writes: string[] = [];
  const statements: string[] = [];
  const logQuery = (query: string): void => {
    statements.push(query);
    const [, verb, table] = /^(insert|update|delete) (?:from |into )?["`](\w+)/.exec(query) ?? [];
    if (table) writes.push(`${verb!} ${table}`);
  };
  const storeOptions = {
    ...SNAKE_CASE,
    logger: { logQuery },
    ...options.storeOptions,
  };
  const app = harness.open({ ...options, storeOptions });
  const { uow } = app;
  const id = mapping.id ?? 'id';
  const trees = uow.repository(Tree, {
    mapping: {
      id,
      version: 'version',
      toRows: ({ rows }) => ({ root: {}, ...rows }),
      fromRows: (rows: Rows) => new Tree(String((rows.root as Rows)[id]), rows),
      ...mapping,
    },
  });
  return {
    ...app,
    trees,
    writes,
    statements,
    create: (id: string, rows: Rows) => uow.run(() => trees.add(new Tree(id, rows))),
    edit: (id: string, change: (rows: Rows, tree: Tree) => unknown) =>
      uow.run(async () => {
        const tree = await trees.get(id);
        writes.length = 0;
        await change(tree.rows, tree);
      }),
    load: async (id: string) => (await trees.get(id)).rows,
    /** The rows of a query, each as its values joined by spaces. */
    lines: async (sql: string) =>
      (await harness.database.query(sql)).map((row) => Object.values(row).map(String).join(' ')),
  };
}
