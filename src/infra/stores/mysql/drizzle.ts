import { drizzle, type MySql2Database, type MySql2DrizzleConfig } from 'drizzle-orm/mysql2';
import type { QueryOptions } from 'mysql2';
import type { Pool } from 'mysql2/promise';
import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Awaitable } from '../../support/async.js';
import type { Router } from '../port.js';
import {
  withMigratorTransaction,
  withNestedUnits,
  withoutErrorWrapping,
} from '../sql/ambient-db.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { firstWord, mayWrite, statementsOf } from '../sql/statement-kind.js';
import type { Client } from './client.js';

/** `uow.db` on MySQL and MariaDB. */
export type MysqlDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  MySql2Database<Schema>;

export type DbOptions<Schema> = SqlStoreOptions<Schema> & {
  readonly mode?: 'default' | 'planetscale';
};

type Query = (options: QueryOptions | string, params?: unknown[]) => Promise<unknown>;

/** The server runs what stands in a comment that opens with `!`, so only that opening is skipped. */
const OPAQUE =
  /'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*"|`[^`]*`|(?:--(?=\s)|#)[^\n]*|\/\*M?!\d*|\/\*.*?\*\//gs;
const COMMITS_IMPLICITLY =
  /^(?:(?:create|drop)(?!\s+(?:or\s+replace\s+)?temporary|\s+prepare)|alter|analyze\s+(?:\w+\s+)?table|cache|check|flush|grant|install|load\s+index|lock|optimize|rename|repair|reset|revoke|set\s+password|truncate|uninstall)\b/;

export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  options: DbOptions<Schema>,
  lockWait: number,
): MysqlDatabase<Schema> {
  const onClient = (writes: boolean, work: (client: Client) => unknown): Awaitable<unknown> =>
    router.statement(writes, (session) =>
      session.native(writes, async (client: Client) => {
        if (!client.begun && (writes || client.lockWait === 0)) await client.setLockWait(lockWait);
        return work(client);
      }),
    );
  const db = drizzleOn(options, async (query, params) => {
    const sql = typeof query === 'string' ? query : query.sql;
    const writes = mayWrite(sql, OPAQUE);
    return await onClient(writes, (client) => {
      if (client.begun) assertTransactional(sql);
      return client.query(query, params);
    });
  });
  // No unit can hold DDL, so a migrator gets a connection and Drizzle's own transaction on it.
  withMigratorTransaction(
    db,
    async (work) =>
      await onClient(true, (client) => {
        if (client.begun) throw new InvalidArgumentError('Run migrations outside any unit.');
        return drizzleOn(options, (query, params) => client.query(query, params)).transaction(work);
      }),
  );
  return withNestedUnits(db, router);
}

function drizzleOn<Schema extends Record<string, unknown>>(
  { schema, casing, logger, mode = 'default' }: DbOptions<Schema>,
  query: Query,
): MysqlDatabase<Schema> {
  const client = { query, execute: query } as unknown as Pool;
  const db = drizzle(client, { schema, casing, logger, mode } as MySql2DrizzleConfig<Schema>);
  withoutErrorWrapping(db, (prepared) => Object.assign(prepared, { iterator }));
  return db;
}

/** Reads all rows first: a stream would hold the transaction's connection against its own loop. */
async function* iterator(
  this: { execute(values: unknown): Promise<unknown[]> },
  values: unknown,
): AsyncGenerator {
  yield* await this.execute(values);
}

function assertTransactional(sql: string): void {
  const ddl = statementsOf(sql, OPAQUE).find((statement) => COMMITS_IMPLICITLY.test(statement));
  if (ddl === undefined) return;
  throw new InvalidArgumentError(
    `MySQL would commit the unit's transaction before ${firstWord(ddl)}. Run it outside any unit.`,
  );
}
