import { drizzle, NodePgTransaction } from 'drizzle-orm/node-postgres';
import type pg from 'pg';
import { InvalidArgumentError } from '../../../../domain/errors.js';
import { notOnClient } from '../../sql/routed-db.js';
import type { DrizzleDriver } from '../driver.js';
import type { PgClient } from './client.js';

type Send = (config: pg.QueryConfig, values: unknown[] | undefined) => Promise<unknown>;
type Callback = (error: unknown, result?: unknown) => void;

const REFUSED = {
  connect: notOnClient('connect', 'Use uow.run() to keep statements on one connection.'),
  end: notOnClient('end', 'Use uow.close().'),
};

/** @param named Whether statements may stay prepared on a connection. */
export function drizzleDriver(named: boolean): DrizzleDriver<PgClient> {
  return {
    database: (config, client = {}) => drizzle({ client: client as pg.Client, ...config }),
    Transaction: NodePgTransaction,
    clientsOn(route) {
      const query: Send = (config, values) =>
        route(config.text, (client) =>
          client.submit(named ? config : { ...config, name: undefined }, values),
        );
      return { forDrizzle: { query }, forApplication: clientFor(query) };
    },
  };
}

/** Takes the forms of pg's `query`. */
function clientFor(send: Send): object {
  async function run(given: unknown, values: unknown[] | undefined): Promise<unknown> {
    const config = (typeof given === 'string' ? { text: given } : given) as
      Partial<pg.QueryConfig & pg.Submittable> | undefined;
    if (typeof config?.text !== 'string' || config.submit) {
      throw new InvalidArgumentError(
        'uow.db.$client.query() takes SQL, or an object with its `text`. ' +
          'Give cursors and streams a connection from a pool of your own.',
      );
    }
    // Template tags, such as sql-template-strings, make objects whose text is a getter.
    return send({ ...config, name: config.name, text: config.text }, values ?? config.values);
  }
  return {
    ...REFUSED,
    query(given: unknown, ...rest: unknown[]): Promise<unknown> | undefined {
      const callback = typeof rest.at(-1) === 'function' ? (rest.pop() as Callback) : undefined;
      const result = run(given, rest[0] as unknown[] | undefined);
      if (!callback) return result;
      result.then((value) => callback(null, value), callback);
      return undefined;
    },
  };
}
