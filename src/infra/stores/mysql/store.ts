import driver, { type Pool } from 'mysql2';
import type { Pool as PromisePool, PoolConnection } from 'mysql2/promise';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { checkOneOf } from '../../support/options.js';
import type { Backend } from '../port.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { text } from '../sql/record-sql.js';
import { serverBackend, SIDE_POOL_SIZE } from '../sql/server-backend.js';
import { checkPoolSize, checkStoreOptions } from '../sql/store-options.js';
import { defineStore, type Store } from '../store.js';
import type { TransactionInfo } from '../transaction-settings.js';
import type { Client } from './client.js';
import { mysqlDialect } from './dialect.js';
import type { MysqlDatabase } from './drizzle.js';
import { head } from './log.js';
import { identify, observe } from './observer.js';
import { driverPool, poolLike } from './pool.js';
import { upgrade } from './upgrade.js';
import { settingsOf } from './values.js';

export interface MysqlOptions<
  Schema extends Record<string, unknown>,
> extends SqlStoreOptions<Schema> {
  /** Connections for units, when given a URL. Default 10. */
  readonly poolSize?: number;
  /** As in Drizzle: `planetscale` keeps lateral joins out of relational queries. */
  readonly mode?: 'default' | 'planetscale';
  /** Prepares each connection before its first use. */
  readonly onConnect?: (connection: PoolConnection) => unknown;
  /** Runs first in each transaction. With it, units begin at their first load and share no commits. */
  readonly onBegin?: (db: MysqlDatabase<Schema>, info: TransactionInfo) => unknown;
}

/** A store on MySQL or MariaDB. A pool of the application's is used and left open. */
export function mysql<Schema extends Record<string, unknown> = Record<string, never>>(
  urlOrPool: string | Pool | PromisePool,
  options: MysqlOptions<Schema> = {},
): Store<MysqlDatabase<Schema>> {
  const valid =
    typeof urlOrPool === 'string' ? URL.canParse(urlOrPool) : 'getConnection' in Object(urlOrPool);
  if (!valid) throw new InvalidArgumentError('mysql() needs a connection URL or a mysql2 pool.');
  const lockTimeout = checkStoreOptions('mysql()', options, ['poolSize', 'mode']);
  checkPoolSize(urlOrPool, options.poolSize);
  checkOneOf('mode', options.mode, ['default', 'planetscale']);
  return defineStore('mysql', () => mysqlBackend(urlOrPool, options, lockTimeout));
}

function mysqlBackend<Schema extends Record<string, unknown>>(
  urlOrPool: string | Pool | PromisePool,
  options: MysqlOptions<Schema>,
  lockTimeout: number,
): Backend<MysqlDatabase<Schema>> {
  const owned = typeof urlOrPool === 'string';
  const pool = owned
    ? createPool(urlOrPool, options.poolSize)
    : 'pool' in urlOrPool
      ? urlOrPool.pool
      : urlOrPool;
  const tableWait = `lock_wait_timeout = ${Math.ceil(lockTimeout / 1000)}`;
  const onConnect = (client: Client): unknown => options.onConnect?.(client.connection.promise());
  async function prepareOwn(client: Client): Promise<void> {
    await identify(client);
    await client.query(`set session autocommit = 1, ${tableWait}`);
    await onConnect(client);
    await checkSession(client);
  }
  async function prepareSide(client: Client): Promise<void> {
    await prepareOwn(client);
    await client.query('set session transaction isolation level read committed');
  }
  async function prepareBorrowed(client: Client): Promise<void> {
    await identify(client);
    await onConnect(client);
    client.ownWaits = { impose: tableWait, restore: await checkSession(client) };
  }
  return serverBackend({
    dialect: mysqlDialect({ ...options, pool: settingsOf(pool, owned) }, lockTimeout),
    main: driverPool(pool, owned, owned ? prepareOwn : prepareBorrowed),
    side: driverPool(sidePoolOf(pool), true, prepareSide),
    observe: () => observe(pool),
    lockTimeout,
    onBegin: options.onBegin,
    migrate: (client, insist) => upgrade(client, lockTimeout, options.migrate !== false, insist),
    head,
  });
}

/** Refuses settings that would lose writes or mangle text. Gives the assignments that restore its waits. */
async function checkSession(client: Client): Promise<string> {
  const sql = `select @@innodb_lock_wait_timeout, @@lock_wait_timeout, @@max_allowed_packet, @@autocommit,
    @@character_set_client, @@character_set_connection, @@character_set_results`;
  const [rowWait, tableWait, maxPacket, autocommit, ...charsets] =
    (await client.rows(sql))[0] ?? [];
  client.maxPacket = Number(maxPacket);
  if (Number(autocommit) !== 1) throw new InvalidArgumentError('The pool must have autocommit on.');
  if (charsets.some((charset) => charset !== null && text(charset) !== 'utf8mb4')) {
    throw new InvalidArgumentError(
      "The pool's `charset` must be utf8mb4, mysql2's default. With `resetOnRelease`, so must the " +
        "server's `character_set_server`.",
    );
  }
  return `innodb_lock_wait_timeout = ${Number(rowWait)}, lock_wait_timeout = ${Number(tableWait)}`;
}

function createPool(uri: string, poolSize: number | undefined): Pool {
  // The last is what Drizzle sets when it is given a URL.
  return driver.createPool({
    uri,
    connectionLimit: poolSize,
    keepAliveInitialDelay: 10_000,
    supportBigNumbers: true,
  });
}

function sidePoolOf(pool: Pool): Pool {
  const side = poolLike(pool, SIDE_POOL_SIZE);
  // An application may choose the database, or a role, in its pool's listener.
  side.on('connection', (connection) => pool.emit('connection', connection));
  return side;
}
