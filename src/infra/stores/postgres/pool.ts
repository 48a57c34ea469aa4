import pg from 'pg';
import { ignore } from '../../support/async.js';
import { DatabaseError } from '../../support/errors.js';
import type { DriverPool } from '../sql/server.js';

export type Client = pg.PoolClient;

const broken = new WeakSet<Client>();
const watched = new WeakSet<Client>();

export function isBroken(client: Client): boolean {
  return broken.has(client);
}

/** pg's own ending waits for the server to hang up, which one that has gone silent never does. */
export function hangUp(client: pg.Client | Client): void {
  (client as Partial<pg.Client>).connection?.stream.destroy();
}

/** A pool of the library's own, whose `end` leaves no socket open, not even a connecting one. */
export class OwnPool extends pg.Pool {
  readonly #open: Set<pg.Client>;

  constructor(config: pg.PoolConfig) {
    const open = new Set<pg.Client>();
    class Tracked extends ((config.Client as typeof pg.Client | undefined) ?? pg.Client) {
      constructor(options?: pg.ClientConfig) {
        super(options);
        open.add(this.once('end', () => open.delete(this)));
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

/** @param prepare Runs once for each connection, before its first use. */
export function driverPool(
  pool: pg.Pool,
  prepare: (client: Client) => Promise<void>,
): DriverPool<Client> {
  const prepared = new WeakSet<Client>();
  // The pool drops an idle connection that fails, then emits an error that would end the process.
  pool.on('error', ignore);
  return {
    size: pool.options.max,
    mayKeep: pool instanceof OwnPool,
    async acquire() {
      const client = await pool.connect();
      if (prepared.has(client)) return client;
      // The pool does not listen to a connection while it is lent out.
      if (!watched.has(client)) client.on('error', () => broken.add(client));
      watched.add(client);
      try {
        await prepare(client);
      } catch (cause) {
        client.release(true);
        if (broken.has(client)) throw cause;
        throw new DatabaseError(`Preparing a connection failed: ${(cause as Error).message}`, {
          cause,
        });
      }
      prepared.add(client);
      return client;
    },
    release(client, discard) {
      if (discard) broken.add(client);
      client.release(discard);
      if (discard) hangUp(client);
    },
    async end() {
      if (pool instanceof OwnPool) await pool.end();
      else pool.off('error', ignore);
    },
  };
}
