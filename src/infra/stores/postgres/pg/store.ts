import pg from 'pg';
import { InvalidArgumentError } from '../../../../domain/errors.js';
import { ignore } from '../../../support/async.js';
import { SIDE_POOL_SIZE } from '../../sql/server-backend.js';
import { defineStore, type Store } from '../../store.js';
import type { TransactionInfo } from '../../transaction-settings.js';
import { checkPostgresOptions, postgresBackend, type ServerOptions } from '../backend.js';
import type { Driver, Listener, LoneConnection } from '../driver.js';
import { hangUp, type PgClient } from './client.js';
import type {
  PostgresClient,
  PostgresDatabase,
  PostgresDatabaseWithClient,
  PostgresPool,
} from './driver-types.js';
import { drizzleDriver } from './drizzle.js';
import { driverPool, OwnPool } from './pool.js';
import { AS_TEXT } from './reading.js';

export interface PostgresOptions<
  Schema extends Record<string, unknown>,
> extends ServerOptions<Schema> {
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
  const lockTimeout = checkPostgresOptions('postgres()', urlOrPool, options);
  return defineStore('postgres', () =>
    postgresBackend(pgDriver(urlOrPool as string | pg.Pool, options, lockTimeout), lockTimeout, {
      ...options,
      onConnect: (client) => options.onConnect?.(client.raw),
    }),
  ) as Store<PostgresDatabaseWithClient<Schema>>;
}

function pgDriver(
  urlOrPool: string | pg.Pool,
  { pgbouncer = false, poolSize = 10 }: ServerOptions<unknown>,
  lockTimeout: number,
): Driver<PgClient> {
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
  return {
    hasSessions: !pgbouncer,
    pool: (purpose, prepare) => driverPool(purpose === 'units' ? pool : side, prepare),
    open: (listener) => open(config, listener),
    drizzle: drizzleDriver(!pgbouncer),
  };
}

function open(config: pg.PoolConfig, listener: Listener | undefined): LoneConnection {
  const Class = (config.Client as typeof pg.Client | undefined) ?? pg.Client;
  // The watchdog has a limit of its own, which it must be able to tell from a refusal.
  const client = new Class(listener ? config : { ...config, connectionTimeoutMillis: 0 });
  client.on('error', () => listener?.lost());
  client.on('notification', ({ payload }) => listener?.notified(payload));
  const connected = client.connect();
  return {
    async rows(text) {
      await connected;
      return (await client.query({ text, rowMode: 'array', types: AS_TEXT })).rows;
    },
    close() {
      client.end().catch(ignore);
      hangUp(client);
    },
  };
}
