import BetterSqlite3 from 'better-sqlite3';
import type { Store } from '../../store.js';
import type { Driver } from '../driver.js';
import type { SqliteConnection } from '../driver-types.js';
import type { SqliteDatabase } from '../drizzle.js';
import { type FileOptions, sqliteStore } from '../store.js';

export interface SqliteOptions<Schema extends Record<string, unknown>> extends FileOptions<Schema> {
  /** Prepares each connection (pragmas, functions, extensions). It must be synchronous. */
  onConnect?(connection: SqliteConnection): unknown;
}

export const driver: Driver = (path, how) => new BetterSqlite3(path, { ...how, timeout: 0 });

/** A store in a SQLite file, which several processes may share, or in `':memory:'`. */
export function sqlite<Schema extends Record<string, unknown> = Record<string, never>>(
  path: string,
  options: SqliteOptions<Schema> = {},
): Store<SqliteDatabase<Schema>> {
  return sqliteStore('sqlite()', driver, path, options);
}
