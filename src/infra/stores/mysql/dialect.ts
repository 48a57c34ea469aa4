import { inArray } from 'drizzle-orm';
import { drizzle, type MySql2Database, type MySql2DrizzleConfig } from 'drizzle-orm/mysql2';
import type { MySqlTable } from 'drizzle-orm/mysql-core';
import type { QueryOptions, ResultSetHeader } from 'mysql2';
import type { Pool } from 'mysql2/promise';
import { describeAggregate, InvalidArgumentError } from '../../../domain/errors.js';
import { UniqueViolationError } from '../errors.js';
import type { Router } from '../port.js';
import { withNestedUnits, withoutErrorWrapping } from '../sql/ambient-db.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { reserveNextVersion } from '../sql/reserve-next-version.js';
import type { ServerDialect } from '../sql/server.js';
import { firstWords, mayWrite } from '../sql/statement-kind.js';
import type { Client } from './client.js';
import { translate } from './errors.js';
import { append, appendAtOnce, readStream } from './log.js';

/** `uow.db` on MySQL and MariaDB. */
export type MysqlDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  MySql2Database<Schema>;

type DbOptions<Schema> = SqlStoreOptions<Schema> & { readonly mode?: 'default' | 'planetscale' };

const COMMITS_IMPLICITLY = new Set([
  'alter',
  'analyze',
  'check',
  'create',
  'drop',
  'flush',
  'grant',
  'install',
  'lock',
  'optimize',
  'rename',
  'repair',
  'reset',
  'revoke',
  'truncate',
  'uninstall',
]);

/** @param borrowed The application's connections, each with the lock wait that it must get back. */
export function mysqlDialect<Schema extends Record<string, unknown>>(
  options: DbOptions<Schema>,
  lockTimeout: number,
  borrowed: WeakMap<Client, number>,
): ServerDialect<Client, MysqlDatabase<Schema>> {
  const lockWait = Math.ceil(lockTimeout / 1000);
  return {
    quote: (identifier) => `\`${identifier}\``,
    placeholder: () => '?',
    // In UTC, because local time is ambiguous once a year.
    clock: "select timestampdiff(microsecond, '1970-01-01', utc_timestamp(6)) div 1000",
    rows: (client, sql, params) => client.execute(sql, params),
    async run(client, sql, params) {
      if (!client.begun) await client.setLockWait(lockWait);
      return (await client.execute<ResultSetHeader>(sql, params)).affectedRows;
    },
    readStream,
    append,
    appendAtOnce,
    async lockStream(session, link, type, id) {
      // Lockers queue here: several that waited on one reservation would deadlock each other.
      const what = `the lock on ${describeAggregate(type, id)}`;
      await link.use(true, (client) => client.takeNamedLock(`${type}\0${id}`, what, lockTimeout));
      await reserveNextVersion(session, type, id);
    },
    createDb: (router, bare) =>
      createDb(router, bare ? { ...options, schema: undefined } : options, lockWait),
    tables: {
      among: (column, values) => inArray(column, values),
      locksRows: true,
      changedRows: (result) => (result as [ResultSetHeader])[0].affectedRows,
      async insertNew(db, table, _id, row, exists) {
        try {
          await db.insert(table as MySqlTable).values(row);
          return true;
        } catch (error) {
          if (error instanceof UniqueViolationError && (await exists())) return false;
          throw error;
        }
      },
    },

    translate,
    isBroken: (client) => client.broken,
    async command(client, sql) {
      if (sql === 'ROLLBACK') client.begun = false;
      return client.query(sql);
    },
    // The server's default, REPEATABLE READ, would hide the winner of a race from `lock: true`.
    async begin(client, { isolation = 'read committed', readOnly, shared }) {
      await client.setLockWait(shared ? 0 : lockWait);
      await client.query(`set transaction isolation level ${isolation}`);
      await client.query(`start transaction${readOnly ? ' read only' : ''}`);
      client.begun = true;
    },
    async commit(client) {
      client.begun = false;
      await client.query('commit');
    },
    // A deadlock, and under some settings a lock timeout, ends the whole transaction. So ask.
    healthAfterError: (client) =>
      client.query('do 0').then(
        () => (client.inTransaction ? 'ok' : 'aborted'),
        () => 'aborted',
      ),
    hasLeftTransaction: (client) => !client.inTransaction,
    tidy(client) {
      const original = client.lockWait === undefined ? undefined : borrowed.get(client);
      if (original === undefined)
        return client.holdsNamedLocks ? client.releaseNamedLocks() : undefined;
      client.lockWait = undefined;
      return client
        .query(`set session innodb_lock_wait_timeout = ${original}`)
        .then(() => client.releaseNamedLocks());
    },
    cancel: (client, target) => client.query(`kill query ${target.connection.threadId}`),
  };
}

function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  { schema, casing, logger, mode = 'default' }: DbOptions<Schema>,
  lockWait: number,
): MysqlDatabase<Schema> {
  async function query(options: QueryOptions | string, params?: unknown[]): Promise<unknown> {
    const sql = typeof options === 'string' ? options : options.sql;
    const writes = mayWrite(sql);
    return router.statement(writes, (session) =>
      session.native(writes, async (client: Client) => {
        if (client.begun) assertTransactional(sql);
        else if (writes || client.lockWait === 0) await client.setLockWait(lockWait);
        return client.query(options, params);
      }),
    );
  }
  const client = { query, execute: query } as unknown as Pool;
  const db = drizzle(client, { schema, casing, logger, mode } as MySql2DrizzleConfig<Schema>);
  withoutErrorWrapping(db, (prepared) => Object.assign(prepared, { iterator }));
  return withNestedUnits(db, router);
}

/** Reads all rows first: a stream would hold the transaction's connection against its own loop. */
async function* iterator(
  this: { execute(values: unknown): Promise<unknown[]> },
  values: unknown,
): AsyncGenerator {
  yield* await this.execute(values);
}

function assertTransactional(sql: string): void {
  const [first, second] = firstWords(sql);
  if (!COMMITS_IMPLICITLY.has(first) || second === 'temporary') return;
  throw new InvalidArgumentError(
    `MySQL would commit the unit's transaction before ${first.toUpperCase()}. Run it outside any unit.`,
  );
}
