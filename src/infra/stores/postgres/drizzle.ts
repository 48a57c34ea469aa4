import { drizzle, type NodePgDatabase, NodePgTransaction } from 'drizzle-orm/node-postgres';
import type pg from 'pg';
import { InvalidArgumentError } from '../../../domain/errors.js';
import type { Awaitable } from '../../support/async.js';
import type { Router } from '../port.js';
import {
  notOnClient,
  partsOf,
  withMigratorTransaction,
  withNestedUnits,
  withoutErrorWrapping,
} from '../sql/routed-db.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { kindOf, scriptInTransaction } from '../sql/statement-kind.js';
import type { Client } from './client.js';
import type { PostgresQueries } from './driver-types.js';
import { GRAMMAR } from './grammar.js';

/** What `uow.db` and the `tx` of its transactions have in common on PostgreSQL. */
export type PostgresDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  NodePgDatabase<Schema>;

/** `uow.db` on PostgreSQL. */
export interface PostgresDatabaseWithClient<
  Schema extends Record<string, unknown> = Record<string, never>,
> extends NodePgDatabase<Schema> {
  /** Runs plain SQL in the caller's transaction. It is always there; as optional, it lets any Drizzle database fit. */
  readonly $client?: PostgresQueries;
}

type Send = (config: pg.QueryConfig, values: unknown[] | undefined) => Promise<unknown>;
type Callback = (error: unknown, result?: unknown) => void;

const IN_TRANSACTION = Symbol();
const REFUSED = {
  connect: notOnClient('connect', 'Use uow.run() to keep statements on one connection.'),
  end: notOnClient('end', 'Use uow.close().'),
};

export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  options: SqlStoreOptions<Schema>,
  pgbouncer: boolean,
): PostgresDatabase<Schema> {
  const sendTo =
    (to: Router): Send =>
    async (config, values) => {
      const kind = kindOf(config.text, GRAMMAR);
      const sent = pgbouncer ? { ...config, name: undefined } : config;
      return await onClient(to, kind !== 'read', (client) => {
        if (kind === 'script' && client.inTransaction !== false) throw scriptInTransaction();
        return client.query(sent, values);
      });
    };
  const db = drizzleOn(options, sendTo(router));
  // A migration may hold a COMMIT, so it gets a connection and Drizzle's own transaction on it.
  withMigratorTransaction(db, async (work) => {
    const result = await onClient(router, true, (client) =>
      client.inTransaction
        ? IN_TRANSACTION
        : drizzleOn(options, (config, values) => client.query(config, values)).transaction(work),
    );
    return result === IN_TRANSACTION ? db.transaction(work) : result;
  });
  return withNestedUnits(db, router, (inner) => {
    const send = sendTo(inner);
    const tx = new NodePgTransaction(...partsOf(db, { query: send }));
    return Object.assign(tx, { $client: clientFor(send) });
  });
}

function onClient(
  router: Router,
  writes: boolean,
  work: (client: Client) => unknown,
): Awaitable<unknown> {
  return router.statement(writes, (session) => session.native(writes, work));
}

function drizzleOn<Schema extends Record<string, unknown>>(
  { schema, casing, logger }: SqlStoreOptions<Schema>,
  query: Send,
): PostgresDatabase<Schema> {
  const db = drizzle({ client: { query } as unknown as pg.Client, schema, casing, logger });
  withoutErrorWrapping(db);
  return Object.assign(db, { $client: clientFor(query) });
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
