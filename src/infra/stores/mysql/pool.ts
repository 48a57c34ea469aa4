import driver, { type Pool, type PoolConnection, type PoolOptions } from 'mysql2';
import { settlesWithin } from '../../support/async.js';
import type { DriverPool, Loan } from '../sql/server.js';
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

export function takeFrom(pool: Pool): Loan<Client> {
  const all = connectionsOf(pool);
  const before = all?.length ?? 0;
  let opening: PoolConnection | undefined;
  const client = new Promise<Client>((resolve, reject) => {
    pool.getConnection((error, connection) => {
      opening = undefined;
      if (error) return reject(error);
      let known = clients.get(connection);
      if (!known) clients.set(connection, (known = new Client(connection)));
      resolve(known);
    });
    if (all && all.length > before) opening = all.get(before);
  });
  return { client, abandon: () => opening && hangUp(opening) };
}

export async function endPool(pool: Pool): Promise<void> {
  const all = connectionsOf(pool);
  const connections = all ? Array.from({ length: all.length }, (_, index) => all.get(index)) : [];
  const ended = new Promise((resolve) => {
    pool.end(resolve);
  });
  await settlesWithin(ended, GOODBYE_MS);
  for (const connection of connections) hangUp(connection);
}

interface Connections {
  readonly length: number;
  get(index: number): PoolConnection;
}

/** Only this private list has the connections that are still being opened. */
function connectionsOf(pool: Pool): Connections | undefined {
  return (pool as { _allConnections?: Connections })._allConnections;
}
