import mysql2, { type PoolOptions } from 'mysql2';
import pg from 'pg';
import postgres from 'postgres';
import { expect, onTestFinished } from 'vitest';
import type { Database } from './databases.js';
import { OTHER_DRIVERS } from './open-store.js';

// Each is typed as the URL whose place it takes in `openStore`.

export function pgPool(address: string, config: pg.PoolConfig = {}): pg.Pool & string {
  const pool = new pg.Pool({ connectionString: address, ...config });
  pool.on('error', () => undefined);
  onTestFinished(() => void pool.end());
  return pool as never;
}

export function postgresJsClient(address: string, options: object = {}): postgres.Sql & string {
  const sql = postgres(address, options);
  onTestFinished(() => sql.end({ timeout: 0 }));
  return sql as never;
}

export function mysqlPool(address: string, options: PoolOptions = {}): mysql2.Pool & string {
  const pool = mysql2.createPool({ uri: address, ...options });
  onTestFinished(() => pool.end(() => undefined));
  return pool as never;
}

/** A pool of the application's own. */
export function poolOf(kind: Database['kind'], address: string, size: number): string {
  if (kind === 'mysql') return mysqlPool(address, { connectionLimit: size });
  return (OTHER_DRIVERS ? postgresJsClient : pgPool)(address, { max: size });
}

/** Ends the other connections to a test's own database, and waits until they are gone. */
export async function endConnections(database: Database): Promise<void> {
  const postgres = database.kind === 'postgres';
  const others = postgres
    ? 'select pid as id from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()'
    : 'select id from information_schema.processlist where db = database() and id <> connection_id()';
  for (const { id } of await database.query(others)) {
    const end = postgres
      ? `select pg_terminate_backend(${Number(id)}, 5000)`
      : `kill ${Number(id)}`;
    await database.query(end).catch(() => undefined);
  }
}

/** Resolves once a statement on a test's own database is waiting for a row's lock. */
export async function untilBlocked(database: Database): Promise<void> {
  const blocked =
    database.kind === 'postgres'
      ? "select pid from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"
      : `select id from information_schema.processlist join information_schema.innodb_trx on id = trx_mysql_thread_id
         where db = database() and trx_state = 'LOCK WAIT'`;
  // InnoDB refreshes its list only after 100 ms without a reader.
  const options = { timeout: 30_000, interval: 150 };
  await expect.poll(() => database.query(blocked), options).not.toEqual([]);
}
