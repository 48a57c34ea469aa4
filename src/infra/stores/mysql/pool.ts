import driver, { type Pool, type PoolConnection, type PoolOptions } from 'mysql2';
import { settlesWithin } from '../../support/async.js';
import type { DriverPool } from '../sql/server.js';
import { Client, hangUp } from './client.js';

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
  async function prepareOnce(client: Client): Promise<void> {
    client.lockWait = undefined;
    await prepare(client);
    // A pool that resets its connections undoes the preparation each time.
    if (!pool.config.resetOnRelease) prepared.add(client);
  }
  return {
    // mysql2 takes 0 to mean "no limit".
    size: pool.config.connectionLimit || Infinity,
    borrowed: !owned,
    mayKeep: owned && pool.config.resetOnRelease !== true,
    acquire: () => takeFrom(pool),
    markOpening() {
      const marked = connectionsOf(pool).filter(isOpening);
      return () => marked.filter(isOpening).forEach(hangUp);
    },
    prepare: (client) => (prepared.has(client) ? undefined : prepareOnce(client)),
    release({ connection }, discard) {
      if (discard) hangUp(connection);
      else connection.release();
    },
    end: () => (owned ? endPool(pool) : Promise.resolve()),
  };
}

/** Another pool to the same server. mysql2 has no public way to copy a pool's settings. */
export function poolLike(pool: Pool, connectionLimit: number): Pool {
  type Settings = PoolOptions & { connectionConfig: unknown };
  const copy = driver.createPool({ connectionLimit });
  (copy.config as Settings).connectionConfig = (pool.config as Settings).connectionConfig;
  return copy;
}

export function takeFrom(pool: Pool): Promise<Client> {
  return new Promise((resolve, reject) => {
    pool.getConnection((error, connection) => {
      if (error) reject(error);
      else resolve(clientOf(connection));
    });
  });
}

function clientOf(connection: PoolConnection): Client {
  let client = clients.get(connection);
  if (!client) clients.set(connection, (client = new Client(connection)));
  return client;
}

export async function endPool(pool: Pool): Promise<void> {
  const connections = connectionsOf(pool);
  const ended = new Promise((resolve) => {
    pool.end(resolve);
  });
  await settlesWithin(ended, GOODBYE_MS);
  for (const connection of connections) hangUp(connection);
}

/** Only this private list has the connections that are still being opened. */
function connectionsOf(pool: Pool): PoolConnection[] {
  const { _allConnections: all } = pool as {
    _allConnections?: { length: number; get(index: number): PoolConnection };
  };
  return all ? Array.from({ length: all.length }, (_, index) => all.get(index)) : [];
}

function isOpening(connection: PoolConnection): boolean {
  return !connection.authorized;
}
