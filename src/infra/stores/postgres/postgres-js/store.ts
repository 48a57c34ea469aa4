import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import type postgres from 'postgres';
import { InvalidArgumentError } from '../../../../domain/errors.js';
import { ignore } from '../../../support/async.js';
import { SIDE_POOL_SIZE } from '../../sql/server-backend.js';
import { defineStore, type Store } from '../../store.js';
import type { TransactionInfo } from '../../transaction-settings.js';
import { checkPostgresOptions, postgresBackend, type ServerOptions } from '../backend.js';
import type { Driver, Listener, LoneConnection } from '../driver.js';
import type { PostgresJsClient } from './client.js';
import { Connection, createClient, type Settings } from './connection.js';
import { drizzleDriver, drizzleTypes, type PostgresJsDatabaseWithClient } from './drizzle.js';
import { Pool } from './pool.js';
import { answerOf } from './values.js';

export interface PostgresJsOptions<
  Schema extends Record<string, unknown>,
> extends ServerOptions<Schema> {
  /** Prepares each connection before its first use. `sql` has only that one. */
  onConnect?(sql: postgres.Sql): unknown;
  /** Runs first in each transaction. With it, units begin at their first load and share no commits. */
  readonly onBegin?: (db: PostgresJsDatabase<Schema>, info: TransactionInfo) => unknown;
}

/**
 * A store on PostgreSQL, through postgres.js. A client of the application's gives its settings, `max`
 * among them, to connections of the library's own, and is left as it is.
 */
export function postgresJs<Schema extends Record<string, unknown> = Record<string, never>>(
  urlOrSql: string | Pick<postgres.Sql<never>, 'reserve'>,
  options: PostgresJsOptions<Schema> = {},
): Store<PostgresJsDatabaseWithClient<Schema>> {
  const model = modelOf(urlOrSql);
  const lockTimeout = checkPostgresOptions('postgresJs()', urlOrSql, options);
  return defineStore('postgres', () =>
    postgresBackend(postgresJsDriver(model, options, lockTimeout), lockTimeout, {
      ...options,
      onConnect: (client) => options.onConnect?.(client.connection.sql),
    }),
  ) as Store<PostgresJsDatabaseWithClient<Schema>>;
}

function modelOf(urlOrSql: unknown): postgres.Sql {
  // postgres.js reads anything, and its own errors would show the password.
  if (typeof urlOrSql === 'string' && /^postgres(?:ql)?:\/\//.test(urlOrSql)) {
    try {
      return createClient(urlOrSql, { max: 10, keep_alive: 10 });
    } catch {
      throw new InvalidArgumentError('postgresJs() was given a URL that postgres.js cannot read.');
    }
  }
  const { options } = Object(urlOrSql) as Partial<postgres.Sql>;
  if (typeof urlOrSql !== 'function' || !options)
    throw new InvalidArgumentError('postgresJs() needs a connection URL or a postgres.js client.');
  if (options.transform.row.from)
    throw new InvalidArgumentError(
      "postgresJs() cannot read rows that the client's `transform.row` changes.",
    );
  return urlOrSql as postgres.Sql;
}

function postgresJsDriver(
  model: postgres.Sql,
  { pgbouncer = false, poolSize = model.options.max }: ServerOptions<unknown>,
  lockTimeout: number,
): Driver<PostgresJsClient> {
  const given = model.options as unknown as Settings;
  const connect_timeout = Math.min(given.connect_timeout || Infinity, lockTimeout / 1000);
  const prepare = model.options.prepare && !pgbouncer;
  const settings = { ...given, ...drizzleTypes(), connect_timeout, prepare };
  return {
    hasSessions: !pgbouncer,
    pool: (purpose, prepare) =>
      new Pool(settings, purpose === 'units' ? poolSize : SIDE_POOL_SIZE, prepare),
    // The watchdog has a limit of its own, which it must be able to tell from a refusal.
    open: (listener) =>
      open(listener ? settings : { ...settings, connect_timeout: 3600 }, listener),
    drizzle: drizzleDriver(model, !pgbouncer),
  };
}

function open(settings: Settings, listener: Listener | undefined): LoneConnection {
  const connection = new Connection(settings, {
    closed: () => listener?.lost(),
    onnotify: (_channel, payload) => listener?.notified(payload),
  });
  connection.opened.catch(ignore);
  return {
    async rows(text) {
      await connection.opened;
      return answerOf(await connection.sql.unsafe(text).raw()).rows;
    },
    close: () => connection.close(),
  };
}
