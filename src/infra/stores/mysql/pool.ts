import type { Pool, PoolConnection } from 'mysql2';
import { settlesWithin } from '../../support/async.js';
import { DatabaseError } from '../../support/errors.js';
import type { DriverPool } from '../sql/server.js';
import { Client } from './client.js';

/** How long the server gets to take note of a goodbye. */
const GOODBYE_MS = 100;

const clients = new WeakMap<PoolConnection, Client>();

/** @param prepare Runs once for each connection, before its first use. */
export function driverPool(
  pool: Pool,
  owned: boolean,
  prepare: (client: Client) => Promise<void>,
): DriverPool<Client> {
  const prepared = new WeakSet<Client>();
  const connect = (): Promise<PoolConnection> =>
    new Promise((resolve, reject) => {
      pool.getConnection((error, connection) => {
        if (error) reject(error);
        else resolve(connection);
      });
    });
  return {
    // mysql2 takes 0 to mean "no limit".
    size: pool.config.connectionLimit || Infinity,
    mayKeep: owned && pool.config.resetOnRelease !== true,
    async acquire() {
      const connection = await connect();
      let client = clients.get(connection);
      if (!client) clients.set(connection, (client = new Client(connection)));
      if (prepared.has(client)) return client;
      try {
        await prepare(client);
      } catch (cause) {
        const { broken } = client;
        hangUp(connection);
        if (broken) throw cause;
        throw new DatabaseError(`Preparing a connection failed: ${(cause as Error).message}`, {
          cause,
        });
      }
      // A pool that resets its connections undoes the preparation each time.
      if (!pool.config.resetOnRelease) prepared.add(client);
      return client;
    },
    release(client, discard) {
      if (!discard) {
        client.connection.release();
        return;
      }
      client.broken = true;
      hangUp(client.connection);
    },
    end: () => (owned ? end(pool) : Promise.resolve()),
  };
}

async function end(pool: Pool): Promise<void> {
  // Only this private list has the connections that are still being opened.
  const { _allConnections: all } = pool as {
    _allConnections?: { length: number; get(index: number): PoolConnection };
  };
  const connections = all ? Array.from({ length: all.length }, (_, index) => all.get(index)) : [];
  const ended = new Promise((resolve) => {
    pool.end(resolve);
  });
  await settlesWithin(ended, GOODBYE_MS);
  for (const connection of connections) hangUp(connection);
}

/** mysql2 only half-closes the socket, which a busy or silent server would keep open. */
function hangUp(connection: PoolConnection): void {
  connection.destroy();
  (connection as { stream?: { destroy(): void } }).stream?.destroy();
}
