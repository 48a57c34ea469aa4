import { type SQL, sql } from 'drizzle-orm';
import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { PgTransaction, type PgTransactionConfig } from 'drizzle-orm/pg-core';
import type pg from 'pg';
import type { Router } from '../port.js';
import {
  withMigratorTransaction,
  withNestedUnits,
  withoutErrorWrapping,
} from '../sql/ambient-db.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { mayWrite } from '../sql/statement-kind.js';
import type { Client } from './client.js';

/** `uow.db` on PostgreSQL. */
export type PostgresDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  NodePgDatabase<Schema>;

const OPAQUE =
  /\be'[^'\\]*(?:(?:\\.|'')[^'\\]*)*'|'[^']*'|"[^"]*"|(?<![\w$])(\$(?:[a-z_]\w*)?\$).*?\1|--[^\n]*|\/\*.*?\*\//gis;

// Left out of Drizzle's type declarations.
const transactionModes = PgTransaction.prototype as unknown as {
  getTransactionConfigSQL(config: PgTransactionConfig): SQL;
};

export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  { schema, casing, logger }: SqlStoreOptions<Schema>,
  pgbouncer: boolean,
): PostgresDatabase<Schema> {
  const ambientClient = {
    async query(config: pg.QueryConfig, params: unknown[]): Promise<unknown> {
      const writes = mayWrite(config.text, OPAQUE);
      const sent = pgbouncer ? { ...config, name: undefined } : config;
      return router.statement(writes, (session) =>
        session.native(writes, (client: Client) => client.query(sent, params)),
      );
    },
  };
  const db = drizzle({ client: ambientClient as unknown as pg.Client, schema, casing, logger });
  withoutErrorWrapping(db);
  withMigratorTransaction(db, (work) => db.transaction(work));
  return withNestedUnits(db, router, {
    async setTransaction(config: PgTransactionConfig): Promise<void> {
      await db.execute(sql`set transaction ${transactionModes.getTransactionConfigSQL(config)}`);
    },
  });
}
