import type { Backend } from '../port.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { lastEntryOf, migrate } from '../sql/migrations.js';
import { serverBackend } from '../sql/server-backend.js';
import { checkFlag, checkPoolSize, checkStoreOptions } from '../sql/store-options.js';
import type { TransactionInfo } from '../transaction-settings.js';
import type { Client } from './client.js';
import { postgresDialect } from './dialect.js';
import type { Driver } from './driver.js';
import { betweenBeginAndCommit } from './drizzle.js';
import { MIGRATIONS } from './migrations.generated.js';
import { Notifications } from './notifications.js';
import { identify, observe } from './observer.js';
import { Positions } from './positions.js';

/** The options of a store on PostgreSQL, whatever its driver. */
export interface ServerOptions<Schema> extends SqlStoreOptions<Schema> {
  /** Connections for units, when given a URL. Default 10. */
  readonly poolSize?: number;
  /** For a pooler in transaction mode: no named statements, session settings or LISTEN. */
  readonly pgbouncer?: boolean;
}

interface Hooks<C> {
  readonly onConnect: (client: C) => unknown;
  readonly onBegin?: ((db: never, info: TransactionInfo) => unknown) | undefined;
}

/** A table's lock lasts to the end of the transaction. Another role's statement is hidden, so it counts. */
const ADDERS = `select virtualtransaction from pg_locks join pg_stat_activity using (pid)
  where relation = 'aftercommit_removals'::regclass and datname = current_database()
    and backend_xid is not null
    and (coalesce(state, 'disabled') = 'disabled' or query like 'select % aftercommit_removals %'
      or state = 'active' and query like 'select % aftercommit_events %')`;

/** Gives the lock timeout in force. */
export function checkPostgresOptions(
  what: string,
  urlOrPool: unknown,
  options: ServerOptions<unknown>,
): number {
  const lockTimeout = checkStoreOptions(what, options, ['poolSize', 'pgbouncer']);
  checkPoolSize(urlOrPool, options.poolSize);
  checkFlag('pgbouncer', options.pgbouncer);
  return lockTimeout;
}

export function postgresBackend<C extends Client>(
  driver: Driver<C>,
  lockTimeout: number,
  options: ServerOptions<unknown> & Hooks<C>,
): Backend {
  const forUnits = `set lock_timeout = ${lockTimeout}`;
  // At a stricter default, the writes of leases and progress would fail each other.
  const forHousekeeping = `${forUnits}; set default_transaction_isolation = 'read committed'`;
  async function prepare(client: C, settings: string | undefined): Promise<void> {
    await identify(client);
    if (settings && driver.hasSessions) await client.query(settings);
    await options.onConnect(client);
  }
  const main = driver.pool('units', (client): Promise<void> =>
    prepare(client, main.borrowed ? undefined : forUnits),
  );
  const positions = new Positions();
  const server = serverBackend<Client, unknown>({
    dialect: postgresDialect(driver, options, lockTimeout),
    main,
    side: driver.pool('housekeeping', (client) => prepare(client, forHousekeeping)),
    observe: () => observe(driver.open()),
    lockTimeout,
    onBegin: options.onBegin as Backend['onBegin'],
    migrate: (client, insist) => upgrade(client, lockTimeout, options.migrate !== false, insist),
    head: (client, request) => positions.head(client, request),
  });
  const query = async (sql: string) =>
    server.control.native(false, (client: Client) => client.query(sql));
  const adders = async () => (await query(ADDERS)).rows.map(([id]) => String(id));
  const backend = { ...server, adders };
  if (!driver.hasSessions) return backend;

  const notifications = new Notifications(driver, query);
  return {
    ...backend,
    announce: () => notifications.announce(),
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
  const first = async (sql: string): Promise<unknown> => (await client.query(sql)).rows[0]?.[0];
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
      exclusively: (work) =>
        betweenBeginAndCommit(
          client,
          work,
          `begin isolation level read committed; set local lock_timeout = ${lockTimeout};
           select pg_advisory_xact_lock(1634104421, 0)`,
        ),
    },
    MIGRATIONS,
    apply,
    insist,
  );
}
