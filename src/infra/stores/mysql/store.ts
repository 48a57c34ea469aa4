import driver, { type Pool, type PoolOptions } from 'mysql2';
import type { Pool as PromisePool, PoolConnection } from 'mysql2/promise';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { checkInteger, checkOneOf } from '../options.js';
import type { Backend } from '../port.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { JOURNAL_QUERY, migrate } from '../sql/migrations.js';
import { serverBackend, SIDE_POOL_SIZE } from '../sql/server-backend.js';
import { checkStoreOptions } from '../sql/store-options.js';
import { defineStore, type Store, type TransactionInfo } from '../store.js';
import type { Client } from './client.js';
import { type MysqlDatabase, mysqlDialect } from './dialect.js';
import { numberOf } from './errors.js';
import { head } from './log.js';
import { MIGRATIONS } from './migrations.generated.js';
import { driverPool } from './pool.js';

const NO_SUCH_TABLE = 1146;
const DUPLICATE_INDEX = 1061;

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
  checkInteger('poolSize', options.poolSize, 1);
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
  const borrowed = new WeakMap<Client, number>();
  const onConnect = (client: Client): unknown => options.onConnect?.(client.connection.promise());
  async function prepareOwn(client: Client): Promise<void> {
    await client.query(
      `set session autocommit = 1, lock_wait_timeout = ${Math.ceil(lockTimeout / 1000)}`,
    );
    await onConnect(client);
  }
  async function prepareSide(client: Client): Promise<void> {
    await prepareOwn(client);
    await client.query('set session transaction isolation level read committed');
  }
  async function prepareBorrowed(client: Client): Promise<void> {
    await onConnect(client);
    const [row] = await client.execute('select @@autocommit, @@innodb_lock_wait_timeout', []);
    if (Number(row?.[0]) !== 1) throw new InvalidArgumentError('The pool must have autocommit on.');
    borrowed.set(client, Number(row?.[1]));
  }
  return serverBackend({
    dialect: mysqlDialect(options, lockTimeout, borrowed),
    main: driverPool(pool, owned, owned ? prepareOwn : prepareBorrowed),
    side: driverPool(sidePoolOf(pool), true, prepareSide),
    lockTimeout,
    onBegin: options.onBegin,
    migrate: (client) => upgrade(client, options.migrate !== false, lockTimeout),
    head,
  });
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

/** A small pool to the same server. mysql2 has no public way to copy a pool's settings. */
function sidePoolOf(pool: Pool): Pool {
  type Settings = PoolOptions & { connectionConfig: unknown };
  const side = driver.createPool({ connectionLimit: SIDE_POOL_SIZE });
  (side.config as Settings).connectionConfig = (pool.config as Settings).connectionConfig;
  return side;
}

function upgrade(client: Client, apply: boolean, lockTimeout: number): Promise<void> {
  const unless = (number: number) => (error: unknown) => {
    if (numberOf(error) !== number) throw error;
    return [];
  };
  return migrate(
    {
      version: async () =>
        Number((await client.execute(JOURNAL_QUERY, []).catch(unless(NO_SUCH_TABLE)))[0]?.[0] ?? 0),
      // DDL commits at once, so a migration that was cut short is finished by running it again.
      execute: (sql) => client.query(sql).catch(unless(DUPLICATE_INDEX)),
      async exclusively(work) {
        await client.takeNamedLock(
          'migrations',
          'another process to finish migrating',
          lockTimeout,
        );
        await work();
      },
    },
    MIGRATIONS,
    apply,
  );
}
