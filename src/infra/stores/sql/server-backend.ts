import { partyOf, perParty } from '../parties.js';
import type { Backend, HeadRequest } from '../port.js';
import { AbandonedSessions } from './abandoned-sessions.js';
import type { Observer } from './observer.js';
import type { DriverPool, ServerDialect } from './server.js';
import type { ServerConnection } from './server-connection.js';
import { ServerPool } from './server-pool.js';
import { ServerTransaction } from './server-transaction.js';
import { SqlSession } from './session.js';
import { SharedReadsSession } from './shared-reads.js';
import { Trust } from './trust.js';
import { Watchdog } from './watchdog.js';

/** Enough that one stuck housekeeping statement does not stop the leases. */
export const SIDE_POOL_SIZE = 3;

export interface ServerParts<Client, Db> {
  readonly dialect: ServerDialect<Client, Db>;
  readonly main: DriverPool<Client>;
  /** For leases, positions, migrations and cancelling, which must not queue behind units. */
  readonly side: DriverPool<Client>;
  /** Opens a connection with the pools' settings. */
  readonly observe: () => Observer;
  readonly lockTimeout: number;
  readonly onBegin: Backend<Db>['onBegin'];
  readonly migrate: (client: Client, insist: boolean | undefined) => Promise<void>;
  readonly head: (client: Client, request?: HeadRequest) => ReturnType<Backend['head']>;
}

export function serverBackend<Client extends ServerConnection, Db>(
  parts: ServerParts<Client, Db>,
): Backend<Db> {
  const { dialect, lockTimeout } = parts;
  const trust = new Trust();
  const watchdog = new Watchdog(parts.observe, lockTimeout, (silent) => trust.withdraw(silent));
  const abandoned = new AbandonedSessions(parts.observe);
  const services = { dialect, lockTimeout, trust, watchdog, abandoned };
  const pool = new ServerPool(parts.main, 'units', services);
  const side = new ServerPool(parts.side, 'housekeeping', services);
  return {
    singleWriter: false,
    connections: parts.main.size,
    lockTimeout,
    direct: new SharedReadsSession(dialect, pool),
    directFor: perParty((party) => new SharedReadsSession(dialect, pool.linkFor(party))),
    control: new SqlSession(dialect, side),
    onBegin: parts.onBegin,
    open: (insist) => side.use(true, (client) => parts.migrate(client, insist)),
    createDb: (router) => dialect.createDb(router),
    async begin(options) {
      const from = options.control ? side : pool;
      const client = await from.acquire(options.control ? undefined : partyOf(options));
      return new ServerTransaction(client, options, dialect, from, side).start();
    },
    head: (request) => side.use(true, (client) => parts.head(client, request)),
    async close() {
      watchdog.close();
      await Promise.all([pool.close(), side.close(), abandoned.close()]);
    },
  };
}
