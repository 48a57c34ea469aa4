// The ways to connect. Each gives a store, and plain Drizzle on a client with the same settings.
import type { Store } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { nodeSqlite } from 'aftercommit/node-sqlite';
import { postgres } from 'aftercommit/postgres';
import { postgresJs } from 'aftercommit/postgres-js';
import { sqlite } from 'aftercommit/sqlite';
import type Sqlite from 'better-sqlite3';
import { drizzle as onBetterSqlite } from 'drizzle-orm/better-sqlite3';
import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { drizzle as onPostgresJs } from 'drizzle-orm/postgres-js';
import { drizzle as onProxy } from 'drizzle-orm/sqlite-proxy';
import type { PoolOptions } from 'mysql2';
import pg from 'pg';
import createClient from 'postgres';
import { onTestFinished } from 'vitest';
import type { SqlKind } from '../../support/databases.js';
import { defineRelations } from '../../support/drizzle.js';
import type { Db } from '../../support/open-store.js';
import { mysqlPool, pgPool, postgresJsClient } from '../../support/pools.js';
import { openFile, OTHER_DRIVERS } from '../../support/sqlite-file.js';

export interface Sides {
  readonly store: Store<Db>;
  readonly plain: Db;
  /** Plain Drizzle loses some values here. The library may give those exactly, or refuse them. */
  readonly lossy?: boolean;
  /** It differs from another setup only in its conversions, so one way of writing is enough. */
  readonly brief?: boolean;
}

/** @param config What makes `db.query` know the tables. */
type Setup = (address: string, config: object) => Sides | Promise<Sides>;

const sides = (store: unknown, plain: unknown, lossy = false) => ({ store, plain, lossy }) as Sides;

const betterSqlite =
  (safeIntegers: boolean): Setup =>
  (path, config) => {
    const client = openFile(path).exec('pragma synchronous = off');
    onTestFinished(() => void client.close());
    const onConnect = (own: Sqlite.Database) => own.defaultSafeIntegers(safeIntegers);
    onConnect(client);
    const store = sqlite(path, { ...config, synchronous: 'normal', onConnect });
    return sides(store, onBetterSqlite({ client, ...config }), !defineRelations);
  };

const builtInSqlite: Setup = async (path, config) => {
  const client = openFile(path);
  client.exec('pragma synchronous = off');
  onTestFinished(() => void client.close());
  const store = nodeSqlite(path, { ...config, synchronous: 'normal' });
  if (defineRelations) {
    const from1 = 'drizzle-orm/node-sqlite';
    const { drizzle } = (await import(from1)) as { drizzle: (config: object) => unknown };
    return sides(store, drizzle({ client, ...config }), true);
  }
  // Drizzle 0.45 has no driver for it, and recommends its proxy.
  const plain = onProxy(async (text, params) => {
    const statement = client.prepare(text);
    (statement as unknown as { setReturnArrays(on: boolean): void }).setReturnArrays(true);
    const rows = statement.all(...(params as unknown[])) as unknown[][];
    const withBuffer = (cell: unknown) => (cell instanceof Uint8Array ? Buffer.from(cell) : cell);
    return { rows: rows.map((row) => row.map(withBuffer)) };
  }, config);
  return sides(store, plain, true);
};

const pgFromUrl: Setup = (url, config) =>
  sides(postgres(url, config), onPg({ client: pgPool(url), ...config }));

const pgWithParsers: Setup = (url, config) => {
  const { INT8, NUMERIC, DATE, JSONB, BOOL } = pg.types.builtins;
  for (const [type, parse] of [
    [INT8, BigInt],
    [NUMERIC, parseFloat],
    [DATE, (text: string) => `on ${text}`],
    [JSONB, String],
  ] as const) {
    const usual = pg.types.getTypeParser(type) as (text: string) => unknown;
    pg.types.setTypeParser(type, parse);
    onTestFinished(() => pg.types.setTypeParser(type, usual));
  }
  const types = new pg.TypeOverrides();
  types.setTypeParser(BOOL, (text) => `is ${text}`);
  const options = { types, options: '-c timezone=Asia/Kolkata' };
  return sides(
    postgres(pgPool(url, options), config),
    onPg({ client: pgPool(url, options), ...config }),
  );
};

const postgresJsFromUrl: Setup = (url, config) =>
  sides(postgresJs(url, config), onPostgresJs({ client: postgresJsClient(url), ...config }));

const postgresJsWithTypes: Setup = (url, config) => {
  interface Circle {
    x: number;
    y: number;
    radius: number;
  }
  const options = {
    transform: { ...createClient.camel, json: true },
    connection: { TimeZone: 'Asia/Kolkata' },
    types: {
      bigint: createClient.BigInt,
      numeric: { to: 1700, from: [1700], serialize: String, parse: parseFloat },
      text: { to: 25, serialize: (text: unknown) => String(text).replaceAll('\0', '') },
      circle: {
        to: 718,
        from: [718],
        serialize: ({ x, y, radius }: Circle) => `<(${x},${y}),${radius}>`,
        parse: (text: string) => text.match(/\d+/g)?.map(Number),
      },
    },
  };
  return sides(
    postgresJs(postgresJsClient(url, options), config),
    onPostgresJs({ client: postgresJsClient(url, options), ...config }),
  );
};

const mysqlFromUrl: Setup = (url, config) => {
  const plain = onMysql(url, { ...config, mode: 'default' });
  onTestFinished(() => plain.$client.end());
  return sides(mysql(url, config), plain, !defineRelations);
};

const mysqlWith = (options: PoolOptions): Setup =>
  briefly((url, config) =>
    sides(
      mysql(mysqlPool(url, options), config),
      onMysql({ client: mysqlPool(url, options), ...config, mode: 'default' }),
      !defineRelations,
    ),
  );

const briefly =
  (setUp: Setup): Setup =>
  async (address, config) => ({ ...(await setUp(address, config)), brief: true });

const POSTGRES_JS = {
  'postgres.js, from a URL': postgresJsFromUrl,
  "postgres.js, with a client's types and transform": briefly(postgresJsWithTypes),
};

export const SETUPS: Record<SqlKind, Record<string, Setup>> = {
  sqlite: OTHER_DRIVERS
    ? { 'node:sqlite': builtInSqlite }
    : {
        'better-sqlite3': betterSqlite(false),
        'better-sqlite3, with defaultSafeIntegers': briefly(betterSqlite(true)),
      },
  // The rounds on the other drivers have other versions of postgres.js, but the same pg.
  postgres: OTHER_DRIVERS
    ? POSTGRES_JS
    : {
        'pg, from a URL': pgFromUrl,
        'pg, with type parsers': briefly(pgWithParsers),
        ...POSTGRES_JS,
      },
  mysql: {
    'mysql2, from a URL': mysqlFromUrl,
    'mysql2, on a pool with its defaults': mysqlWith({}),
    'mysql2, on a pool with options for numbers, dates and JSON': mysqlWith({
      supportBigNumbers: true,
      bigNumberStrings: true,
      decimalNumbers: true,
      jsonStrings: true,
      dateStrings: ['DATE'],
      timezone: '+05:30',
    }),
    'mysql2, on a pool with a typeCast': mysqlWith({
      typeCast: (field, next) => (field.type === 'BIT' ? field.buffer()?.[0] : next()),
    }),
  },
};
