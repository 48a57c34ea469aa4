import type { Store } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { nodeSqlite } from 'aftercommit/node-sqlite';
import { postgres } from 'aftercommit/postgres';
import { postgresJs } from 'aftercommit/postgres-js';
import { sqlite, type SqliteDatabase, type SqliteOptions } from 'aftercommit/sqlite';
import type { SqlKind } from './databases.js';
import { querying } from './drizzle.js';
import { type Schema, SCHEMAS } from './schema.js';
import { OTHER_DRIVERS } from './sqlite-file.js';

export type Db = SqliteDatabase<Schema>;
export type StoreOptions = SqliteOptions<Schema> & { poolSize?: number; pgbouncer?: boolean };

export { OTHER_DRIVERS };

/** The test schema's store on any SQL database. Free of vitest, so child processes can use it. */
export function openStore(kind: SqlKind, address: string, options: StoreOptions = {}): Store<Db> {
  // A pool that stands in for the address is of one driver.
  const others = typeof address === 'string' ? OTHER_DRIVERS : typeof address === 'function';
  const factories = others ? { sqlite: nodeSqlite, postgres: postgresJs } : { sqlite, postgres };
  const factory = { ...factories, mysql }[kind] as typeof sqlite;
  return factory(address, { ...querying(SCHEMAS[kind]), ...options });
}
