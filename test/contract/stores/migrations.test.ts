import { execFile } from 'node:child_process';
import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { createUnitOfWork, SchemaVersionError } from 'aftercommit';
import * as mysqlEntry from 'aftercommit/mysql';
import type * as KitApi from 'drizzle-kit/api';
import type { SQL } from 'drizzle-orm';
import { MySqlDialect } from 'drizzle-orm/mysql-core';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase, type Database, type SqlKind } from '../../support/databases.js';
import { Counter } from '../../support/domain.js';
import { defineRelations } from '../../support/drizzle.js';
import { onStores } from '../../support/harness.js';
import { openStore, type StoreOptions } from '../../support/open-store.js';
import { MYSQL, POSTGRES, SQLITE } from '../../support/store-kinds.js';
import { startStoreProcess } from '../../support/store-process.js';

const KIT = {
  sqlite: { dialect: 'sqlite', prefix: 'sqlite' },
  postgres: { dialect: 'postgresql', prefix: 'pg' },
  mysql: { dialect: 'mysql', prefix: 'mysql' },
};
const FILTER = { tablesFilter: ['!aftercommit_*'] };

async function emptyDatabase(kind: SqlKind): Promise<Database> {
  const database = await createDatabase(kind);
  onTestFinished(() => database.drop());
  return database;
}

/** Starts the application, adds to a counter and stops. Gives the counter's total. */
async function useOnce({ kind, address }: Database, options?: StoreOptions): Promise<number> {
  await using uow = createUnitOfWork({ store: openStore(kind, address, options) });
  const counters = uow.repository(Counter);
  return await uow.run(async () => {
    const counter = (await counters.find('c')) ?? new Counter('c');
    counter.note('🛒');
    counter.add();
    counters.add(counter);
    return counter.state.total;
  });
}

/** A project with one table of its own. Gives the function that runs its drizzle-kit. */
function project({ kind, address }: Database, exported: boolean, config = {}) {
  const cwd = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'), 'junction');
  const { dialect, prefix } = KIT[kind];
  const tables = JSON.stringify(resolve(`src/infra/stores/${kind}/schema.ts`));
  writeFileSync(
    join(cwd, 'schema.ts'),
    `import { ${prefix}Table, text } from 'drizzle-orm/${prefix}-core';
     export const own = ${prefix}Table('own', { body: text().notNull() });
     ${exported ? `export * from ${tables};` : ''}`,
  );
  const settings = { dialect, schema: 'schema.ts', dbCredentials: { url: address }, ...config };
  const text = `export default ${JSON.stringify({ ...settings, verbose: true })};`;
  writeFileSync(join(cwd, 'drizzle.config.ts'), text);
  return async (command: string): Promise<string> => {
    const kit = resolve('node_modules/.bin/drizzle-kit');
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [kit, command], { cwd });
    return stdout + stderr;
  };
}

async function pushesTwice(kind: SqlKind, exported: boolean, config = {}): Promise<void> {
  const database = await emptyDatabase(kind);
  const kit = project(database, exported, config);
  await useOnce(database);
  expect(await kit('push')).not.toContain('aftercommit_');
  expect(await kit('push')).toContain('No changes detected');
  expect([await useOnce(database), await database.query('select * from own')]).toEqual([2, []]);
}

/** The tables as drizzle-kit makes them from the exported schema. */
async function createAsApplication(database: Database): Promise<void> {
  const folder = `drizzle/${database.kind}`;
  for (const name of readdirSync(folder).filter((file) => file.endsWith('.sql'))) {
    const text = readFileSync(join(folder, name), 'utf8');
    for (const statement of text.split('--> statement-breakpoint')) await database.query(statement);
  }
}

/** Respells a row of MariaDB's information schema. One from MySQL 8 stays as it is. */
function asMysql8(row: Record<string, unknown>): Record<string, unknown> {
  const respelt = { ...row };
  for (const [key, value] of Object.entries(row)) respelt[key.toUpperCase()] = value;
  if (typeof row.COLUMN_TYPE === 'string')
    respelt.COLUMN_TYPE = row.COLUMN_TYPE.replace(/int\(\d+\)/, 'int');
  if (row.COLUMN_DEFAULT === 'NULL') respelt.COLUMN_DEFAULT = null;
  return respelt;
}

onStores({ sql: true }, ({ kind: anyKind }) => {
  const kind = anyKind as SqlKind;

  test('processes that start at once on an empty database all work', async () => {
    const database = await emptyDatabase(kind);
    const starting = [1, 2, 3].map(() => startStoreProcess('start', kind, database.address));
    await Promise.all((await Promise.all(starting)).map((child) => child.go()));
    expect(await database.query('select * from aftercommit_migrations')).toEqual([{ version: 1 }]);
    expect(await database.query('select id from aftercommit_events')).toHaveLength(3);
  });

  test('a newer format is refused, with or without migrate', async () => {
    const database = await emptyDatabase(kind);
    await useOnce(database);
    await database.query('insert into aftercommit_migrations values (99)');
    for (const migrate of [true, false])
      await expect(useOnce(database, { migrate })).rejects.toThrow(/format 99.*Upgrade/);
    expect(await database.query('select id from aftercommit_events')).toHaveLength(2);
  });

  test('migrate: false makes no table, and says what to do', async () => {
    const database = await emptyDatabase(kind);
    await expect(useOnce(database, { migrate: false })).rejects.toBeInstanceOf(SchemaVersionError);
    await expect(database.query('select * from aftercommit_migrations')).rejects.toThrow();
  });

  test('tables from the application’s own generate and migrate are taken as they are', async () => {
    const database = await emptyDatabase(kind);
    const kit = project(database, true);
    await kit('generate');
    await kit('migrate');
    expect(await useOnce(database, { migrate: false })).toBe(1);
    expect(await useOnce(database)).toBe(2);
    expect(await database.query('select * from aftercommit_migrations')).toEqual([{ version: 1 }]);
  });

  test('the application’s migrations need not know of the library', async () => {
    const database = await emptyDatabase(kind);
    await useOnce(database);
    const kit = project(database, false);
    expect(await kit('generate')).not.toContain('aftercommit_');
    await kit('migrate');
    expect([await useOnce(database), await database.query('select * from own')]).toEqual([2, []]);
  });
});

onStores(SQLITE, () => {
  test('push leaves exported tables alone', () => pushesTwice('sqlite', true));
  test('push leaves filtered tables alone', () => pushesTwice('sqlite', false, FILTER));
});

// drizzle-kit filters no sequences, so on PostgreSQL the tables must be exported.
onStores(POSTGRES, (h) => {
  test('push leaves exported tables alone', async ({ skip }) => {
    const from18 = "select 1 where current_setting('server_version_num')::int >= 180000";
    const misread = !defineRelations && (await h.database.query(from18)).length > 0;
    skip(misread, 'drizzle-kit 0.31 makes composite primary keys anew on PostgreSQL 18.');
    await pushesTwice('postgres', true);
  });
});

// drizzle-kit misreads every integer column and key of MariaDB, so there they must be filtered.
onStores(MYSQL, () => {
  test('push leaves filtered tables alone', () => pushesTwice('mysql', false, FILTER));

  // It stands on the API of drizzle-kit 0.31.
  test.skipIf(defineRelations)('push would leave exported tables alone on MySQL 8', async () => {
    const database = await emptyDatabase('mysql');
    await useOnce(database);
    const db = {
      execute: async (query: SQL) => [
        (await database.query(new MySqlDialect().sqlToQuery(query).sql)).map(asMysql8),
      ],
    };
    // Its ES module cannot be loaded.
    const kit = createRequire(import.meta.url)('drizzle-kit/api') as typeof KitApi;
    const name = new URL(database.address).pathname.slice(1);
    const { statementsToExecute } = await kit.pushMySQLSchema({ ...mysqlEntry }, db as never, name);
    expect(statementsToExecute).toEqual([]);
  });

  test('all text fits, whatever the database’s character set', async () => {
    const [ours, theirs] = [await emptyDatabase('mysql'), await emptyDatabase('mysql')];
    for (const database of [ours, theirs])
      await database.query('alter database default character set latin1');
    expect(await useOnce(ours)).toBe(1);

    await createAsApplication(theirs);
    const refusal = await useOnce(theirs).catch((error: unknown) => error);
    expect(refusal).toBeInstanceOf(SchemaVersionError);
    for (const [repair] of (refusal as Error).message.matchAll(/ALTER[^;]+/g))
      await theirs.query(repair);
    expect(await useOnce(theirs)).toBe(1);
  });

  test('a migration that was cut short is finished', async () => {
    const database = await emptyDatabase('mysql');
    await useOnce(database);
    await database.query('delete from aftercommit_migrations');
    await database.query('drop table aftercommit_subscriptions');
    expect(await useOnce(database)).toBe(2);
    expect(await database.query('select * from aftercommit_subscriptions')).toEqual([]);
  });
});
