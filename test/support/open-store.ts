import type { Store } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { postgres } from 'aftercommit/postgres';
import { sqlite, type SqliteDatabase, type SqliteOptions } from 'aftercommit/sqlite';
import type { SqlKind } from './databases.js';
import { type Schema, SCHEMAS } from './schema.js';

export type Db = SqliteDatabase<Schema>;
export type StoreOptions = SqliteOptions<Schema> & { poolSize?: number; pgbouncer?: boolean };

/** The test schema's store on any SQL database. Free of vitest, so child processes can use it. */
export function openStore(kind: SqlKind, address: string, options: StoreOptions = {}): Store<Db> {
  const factory = { sqlite, postgres, mysql }[kind] as typeof sqlite;
  return factory(address, { schema: SCHEMAS[kind], ...options });
}
