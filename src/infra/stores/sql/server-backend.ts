import { andThen } from '../../support/async.js';
import type { Backend } from '../port.js';
import type { DriverPool, ServerDialect } from './server.js';
import { ServerPool } from './server-pool.js';
import { ServerTransaction } from './server-transaction.js';
import { SqlSession } from './session.js';
import { SharedReadsSession } from './shared-reads.js';

/** Enough that one stuck housekeeping statement does not stop the leases. */
export const SIDE_POOL_SIZE = 3;

export interface ServerParts<Client, Db> {
  readonly dialect: ServerDialect<Client, Db>;
  readonly main: DriverPool<Client>;
  /** For leases, positions, migrations and cancelling, which must not queue behind units. */
  readonly side: DriverPool<Client>;
  readonly lockTimeout: number;
  readonly onBegin: Backend<Db>['onBegin'];
  readonly migrate: (client: Client) => Promise<void>;
  readonly head: (client: Client) => ReturnType<Backend['head']>;
}

export function serverBackend<Client, Db>(parts: ServerParts<Client, Db>): Backend<Db> {
  const { dialect, lockTimeout } = parts;
  const pool = new ServerPool(parts.main, dialect, lockTimeout);
  const side = new ServerPool(parts.side, dialect, lockTimeout);
  return {
    singleWriter: false,
    connections: parts.main.size,
    lockTimeout,
    direct: new SharedReadsSession(dialect, pool),
    control: new SqlSession(dialect, side),
    onBegin: parts.onBegin,
    open: () => side.use(true, parts.migrate),
    createDb: (router) => dialect.createDb(router),
    begin: (options) =>
      andThen(pool.acquire(), (client) =>
        new ServerTransaction(client, options, dialect, pool, side).start(),
      ),
    head: () => side.use(true, parts.head),
    async close() {
      await Promise.all([pool.close(), side.close()]);
    },
  };
}
