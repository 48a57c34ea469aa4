import type pg from 'pg';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { ignore } from '../../support/async.js';
import type { Backend } from '../port.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { lastEntryOf, migrate } from '../sql/migrations.js';
import { serverBackend, SIDE_POOL_SIZE } from '../sql/server-backend.js';
import { checkFlag, checkPoolSize, checkStoreOptions } from '../sql/store-options.js';
import { defineStore, type Store } from '../store.js';
import type { TransactionInfo } from '../transaction-settings.js';
import type { Client } from './client.js';
import { postgresDialect } from './dialect.js';
import type { PostgresDatabase, PostgresDatabaseWithClient } from './drizzle.js';
import type { PostgresClient, PostgresPool } from './driver-types.js';
import { query } from './log.js';
import { MIGRATIONS } from './migrations.generated.js';
import { Notifications } from './notifications.js';
import { identify, observe } from './observer.js';
import { driverPool, OwnPool } from './pool.js';
import { Positions } from './positions.js';

export interface PostgresOptions<
  Schema extends Record<string, unknown>,
> extends SqlStoreOptions<Schema> {
  /** Connections for units, when given a URL. Default 10. */
  readonly poolSize?: number;
  /** For a pooler in transaction mode: no named statements, session settings or LISTEN. */
  readonly pgbouncer?: boolean;
  /** Prepares each connection before its first use. */
  onConnect?(client: PostgresClient): unknown;
  /** Runs first in each transaction. With it, units begin at their first load and share no commits. */
  readonly onBegin?: (db: PostgresDatabase<Schema>, info: TransactionInfo) => unknown;
}

/** A store on PostgreSQL. A pool of the application's is used and left open. */
export function postgres<Schema extends Record<string, unknown> = Record<string, never>>(
  urlOrPool: string | PostgresPool,
  options: PostgresOptions<Schema> = {},
): Store<PostgresDatabaseWithClient<Schema>> {
  const valid =
    typeof urlOrPool === 'string' ? urlOrPool !== '' : 'totalCount' in Object(urlOrPool);
  if (!valid) throw new InvalidArgumentError('postgres() needs a connection URL or a pg.Pool.');
  const lockTimeout = checkStoreOptions('postgres()', options, ['poolSize', 'pgbouncer']);
  checkPoolSize(urlOrPool, options.poolSize);
  checkFlag('pgbouncer', options.pgbouncer);
  return defineStore('postgres', () =>
    postgresBackend(urlOrPool as string | pg.Pool, options, lockTimeout),
  ) as Store<PostgresDatabaseWithClient<Schema>>;
}

function postgresBackend<Schema extends Record<string, unknown>>(
  urlOrPool: string | pg.Pool,
  options: PostgresOptions<Schema>,
  lockTimeout: number,
): Backend<PostgresDatabase<Schema>> {
  const { pgbouncer = false, poolSize = 10 } = options;
  const owned = typeof urlOrPool === 'string';
  const config: pg.PoolConfig = owned
    ? { connectionString: urlOrPool, keepAlive: true, keepAliveInitialDelayMillis: 10_000 }
    : // pg hides the password from a spread.
      { ...urlOrPool.options, password: urlOrPool.options.password };
  // Without a limit, attempts on a silent server would fill a pool for good.
  config.connectionTimeoutMillis ??= lockTimeout;
  const pool = owned ? new OwnPool({ ...config, max: poolSize }) : urlOrPool;
  const side = new OwnPool({ ...config, max: SIDE_POOL_SIZE, min: 0 });
  // An application may set the search path, or a role, in its pool's listener.
  side.on('connect', (client) => pool.emit('connect', client));

  const forUnits = `set lock_timeout = ${lockTimeout}`;
  // At a stricter default, the writes of leases and progress would fail each other.
  const forHousekeeping = `${forUnits}; set default_transaction_isolation = 'read committed'`;
  const prepare = (settings: string | undefined) => async (client: Client) => {
    await identify(client);
    if (settings && !pgbouncer) await client.query(settings);
    await options.onConnect?.(client.raw);
  };
  const positions = new Positions();
  const backend = serverBackend({
    dialect: postgresDialect(options, lockTimeout, pgbouncer),
    main: driverPool(pool, prepare(owned ? forUnits : undefined)),
    side: driverPool(side, prepare(forHousekeeping)),
    observe: () => observe(config),
    lockTimeout,
    onBegin: options.onBegin,
    migrate: (client, insist) => upgrade(client, lockTimeout, options.migrate !== false, insist),
    head: (client, request) => positions.head(client, request),
  });
  if (pgbouncer) return backend;

  const notifications = new Notifications(config, async (sql) =>
    backend.control.native(false, (client: Client) => client.query(sql)),
  );
  return {
    ...backend,
    announce: () => {
      notifications.announce();
    },
    listen: (wake) => notifications.listen(wake),
    close() {
      notifications.close();
      return backend.close();
    },
  };
}

function upgrade(
  client: Client,
  lockTimeout: number,
  apply: boolean,
  insist?: boolean,
): Promise<void> {
  const first = async (sql: string): Promise<unknown> =>
    (await query(client, sql, [])).rows[0]?.[0];
  // Not to_regclass(), whose cache can miss a table made while this connection waited for the lock.
  const find = (table: string): string => `select 1 from pg_tables
    where tablename = '${table}' and schemaname = any(current_schemas(false))`;
  return migrate(
    {
      version: async (journal) =>
        (await first(find(journal))) ? Number(await first(lastEntryOf(journal))) : 0,
      execute(sql) {
        // An index on a long log takes as long as it takes.
        client.housekeeping = false;
        return client.query(sql);
      },
      async exclusively(work) {
        try {
          await client.query(
            `begin isolation level read committed; set local lock_timeout = ${lockTimeout};
             select pg_advisory_xact_lock(1634104421, 0)`,
          );
          await work();
          await client.query('commit');
        } catch (error) {
          await client.query('rollback').catch(ignore);
          throw error;
        }
      },
    },
    MIGRATIONS,
    apply,
    insist,
  );
}
