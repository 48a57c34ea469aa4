import pg from 'pg';
import { ignore } from '../../../support/async.js';
import type { DriverPool } from '../../sql/server.js';
import { hangUp, PgClient } from './client.js';

const clients = new WeakMap<pg.PoolClient, PgClient>();

/** A pool of the library's own, whose `end` leaves no socket open, not even a connecting one. */
export class OwnPool extends pg.Pool {
  readonly #open: Set<pg.Client>;

  constructor(config: pg.PoolConfig) {
    const open = new Set<pg.Client>();
    class Tracked extends ((config.Client as typeof pg.Client | undefined) ?? pg.Client) {
      constructor(options?: pg.ClientConfig) {
        super(options);
        open.add(this.on('error', ignore).once('end', () => open.delete(this)));
      }
    }
    super({ ...config, Client: Tracked });
    this.#open = open;
  }

  override end(): Promise<void> {
    const ended = super.end();
    for (const client of this.#open) hangUp(client);
    return ended;
  }
}

export function driverPool(
  pool: pg.Pool,
  prepare: (client: PgClient) => Promise<void>,
): DriverPool<PgClient> {
  const prepared = new WeakSet<PgClient>();
  // The pool drops an idle connection that fails, then emits an error that would end the process.
  pool.on('error', ignore);
  return {
    size: pool.options.max,
    borrowed: !(pool instanceof OwnPool),
    mayKeep: pool instanceof OwnPool,
    acquire: () => takeFrom(pool),
    markOpening() {
      const marked = opening(pool);
      return () =>
        opening(pool)
          .filter((each) => marked.includes(each))
          .forEach(hangUp);
    },
    prepare: (client) =>
      prepared.has(client) ? undefined : prepare(client).then(() => void prepared.add(client)),
    release({ raw }, discard) {
      raw.release(discard);
      if (discard) hangUp(raw);
    },
    async end() {
      if (pool instanceof OwnPool) await pool.end();
      else pool.off('error', ignore);
    },
  };
}

function takeFrom(pool: pg.Pool): Promise<PgClient> {
  return new Promise((resolve, reject) => {
    // A promise would come too late: an error can follow in the packet that ends the handshake.
    pool.connect((error, raw) => {
      if (error) reject(error);
      else resolve(clientOf(raw as pg.PoolClient));
    });
  });
}

function clientOf(raw: pg.PoolClient): PgClient {
  let client = clients.get(raw);
  if (!client) clients.set(raw, (client = new PgClient(raw)));
  return client;
}

/** Only this private list has the connections that are still being opened. */
function opening(pool: pg.Pool): pg.Client[] {
  const { _clients: all = [] } = pool as { _clients?: (pg.Client & { _connecting?: boolean })[] };
  return all.filter((client) => client._connecting);
}
