import type { Pool, PoolConnection } from 'mysql2';
import { DatabaseError } from '../errors.js';
import type { DriverPool } from '../sql/server.js';
import { Client } from './client.js';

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
    async acquire() {
      const connection = await connect();
      let client = clients.get(connection);
      if (!client) clients.set(connection, (client = new Client(connection)));
      if (prepared.has(client)) return client;
      try {
        await prepare(client);
      } catch (cause) {
        connection.destroy();
        if (client.broken) throw cause;
        throw new DatabaseError(`Preparing a connection failed: ${(cause as Error).message}`, {
          cause,
        });
      }
      prepared.add(client);
      return client;
    },
    release(client, discard) {
      if (!discard) {
        client.connection.release();
        return;
      }
      client.broken = true;
      client.connection.destroy();
      // mysql2 only half-closes the socket, which a busy or silent server would keep open.
      (client.connection as { stream?: { destroy(): void } }).stream?.destroy();
    },
    end: () =>
      new Promise((resolve) => {
        if (owned)
          pool.end(() => {
            resolve();
          });
        else resolve();
      }),
  };
}
