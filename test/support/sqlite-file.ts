import Sqlite from 'better-sqlite3';

/** DRIVERS=others runs the tests on node:sqlite and postgres.js. */
export const OTHER_DRIVERS = process.env.DRIVERS === 'others';

/** With the store's own driver: one process must not have two on a file. Only their common methods work. */
export function openFile(path: string): Sqlite.Database {
  if (!OTHER_DRIVERS) return new Sqlite(path, { timeout: 30_000 });
  const { DatabaseSync } = process.getBuiltinModule('node:sqlite') as {
    DatabaseSync: typeof Sqlite;
  };
  return new DatabaseSync(path, { timeout: 30_000 });
}
