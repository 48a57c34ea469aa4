import { drizzle, type MySql2Database, MySql2Transaction } from 'drizzle-orm/mysql2';
import type { ConnectionOptions, QueryOptions } from 'mysql2';
import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Awaitable } from '../../support/async.js';
import type { Router } from '../port.js';
import {
  codecsWith,
  IS_DRIZZLE_1,
  partsOf,
  withMigratorTransaction,
  withoutErrorWrapping,
} from '../sql/drizzle-internals.js';
import { configOf, type DrizzleOptions } from '../sql/drizzle-options.js';
import { notOnClient, withNestedUnits, withoutSnapshots } from '../sql/routed-db.js';
import { kindOf, mayChangeSettings, scriptInTransaction } from '../sql/statement-kind.js';
import type { Client } from './client.js';
import { assertTransactional, GRAMMAR } from './grammar.js';

/** `uow.db` on MySQL and MariaDB. */
export type MysqlDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  MySql2Database<Schema>;

export type DbOptions<Schema> = DrizzleOptions<Schema> & {
  readonly mode?: 'default' | 'planetscale';
  /** The settings of the pool's connections. Drizzle 1.0 builds on their `typeCast`. */
  readonly pool?: ConnectionOptions;
};

type Query = (options: QueryOptions | string, params?: unknown[]) => Promise<unknown>;

/** Many a pool's `typeCast` gives a boolean for TINYINT(1). Drizzle 1.0 would take `true` for false. */
const NORMALIZERS = { boolean: (value: unknown) => value === 1 || value === true };

const REFUSED = {
  getConnection: notOnClient(
    'getConnection',
    'Use uow.run() to keep statements on one connection.',
  ),
  end: notOnClient('end', 'Use uow.close().'),
};

export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  options: DbOptions<Schema>,
  lockWait: number,
): MysqlDatabase<Schema> {
  const onClient = (
    to: Router,
    writes: boolean,
    work: (client: Client) => unknown,
    sets = false,
  ): Awaitable<unknown> =>
    to.statement(
      writes,
      (session) =>
        session.native(writes, async (client: Client) => {
          if (!client.begun && (writes || client.lockWait === 0))
            await client.setLockWait(lockWait);
          return work(client);
        }),
      sets,
    );
  const queryOn =
    (to: Router): Query =>
    async (query, params) => {
      const sql = typeof query === 'string' ? query : query.sql;
      const kind = kindOf(sql, GRAMMAR);
      const send = (client: Client): unknown => {
        if (client.begun && kind === 'script') throw scriptInTransaction();
        if (client.begun) assertTransactional(sql, client.readOnly);
        return client.query(query, params);
      };
      return await onClient(to, kind !== 'read', send, mayChangeSettings(sql, GRAMMAR));
    };
  const db = drizzleOn(options, queryOn(router));
  withNestedUnits(db, withoutSnapshots(router), (inner) => {
    const query = queryOn(inner);
    const parts = partsOf(db, { query, execute: query });
    const tx = new MySql2Transaction(...parts, 0, options.mode ?? 'default');
    return Object.assign(tx, { $client: clientFor(query) });
  });
  // No unit can hold DDL, so a migrator gets a connection and Drizzle's own transaction on it.
  return withMigratorTransaction(
    db,
    async (work) =>
      await onClient(router, true, (client) => {
        if (client.begun) throw new InvalidArgumentError('Run migrations outside any unit.');
        return drizzleOn(options, (query, params) => client.query(query, params)).transaction(
          work as never,
        );
      }),
  );
}

export function drizzleOn<Schema extends Record<string, unknown>>(
  options: DbOptions<Schema>,
  query: Query = () => Promise.resolve(),
): MysqlDatabase<Schema> {
  const client = { query, execute: query, connection: { config: options.pool } } as never;
  const config = { client, ...configOf(options), mode: options.mode ?? 'default' };
  if (IS_DRIZZLE_1) Object.assign(config, { codecs: codecsWith(drizzle({ client }), NORMALIZERS) });
  const db = drizzle<Schema>(config);
  withoutErrorWrapping(db, (prepared: object) => Object.assign(prepared, { iterator }));
  return Object.assign(db, { $client: clientFor(query) });
}

function clientFor(query: Query): object {
  return { ...REFUSED, query, execute: query };
}

/** Reads all rows first: a stream would hold the transaction's connection against its own loop. */
async function* iterator(
  this: { execute(values: unknown): Promise<unknown[]> },
  values: unknown,
): AsyncGenerator {
  yield* await this.execute(values);
}
