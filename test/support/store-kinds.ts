import type { SQL } from 'drizzle-orm';
import type { Db } from './open-store.js';

/** The capabilities that single out one store, for tests of what only its driver or server does. */
export const SQLITE = { sql: true, server: false };
export const POSTGRES = { server: true, errorsAbort: true };
export const MYSQL = { server: true, errorsAbort: false };

/** Raw SQL, whose method Drizzle names by dialect. */
export async function execute(db: Db, query: SQL): Promise<unknown> {
  const server = db as { execute?: (query: SQL) => Promise<unknown> };
  return server.execute ? server.execute(query) : db.run(query);
}

/** What `execute` gives on PostgreSQL: pg has the rows in a property, and postgres.js is them. */
export function rowsIn(result: unknown): unknown[] {
  return Array.isArray(result) ? [...(result as unknown[])] : (result as { rows: unknown[] }).rows;
}
