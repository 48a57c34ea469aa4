import { drizzle, type PostgresJsDatabase, PostgresJsTransaction } from 'drizzle-orm/postgres-js';
import type postgres from 'postgres';
import { notOnClient } from '../../sql/routed-db.js';
import type { DrizzleDriver, Route } from '../driver.js';
import type { PostgresJsClient } from './client.js';

/** `uow.db` on postgres.js. */
export interface PostgresJsDatabaseWithClient<
  Schema extends Record<string, unknown> = Record<string, never>,
> extends PostgresJsDatabase<Schema> {
  /** Runs plain SQL in the caller's transaction. It is always there; as optional, it lets any Drizzle database fit. */
  readonly $client?: {
    unsafe(
      text: string,
      values?: never[] | unknown[],
    ): PromiseLike<postgres.RowList<postgres.Row[]>>;
  };
}

const JSONB = 3802;
const ONE_CONNECTION = 'Use uow.run() to keep statements on one connection.';
const REFUSED = {
  begin: notOnClient('begin', ONE_CONNECTION),
  reserve: notOnClient('reserve', ONE_CONNECTION),
  listen: notOnClient('listen', 'Use a client of your own.'),
  end: notOnClient('end', 'Use uow.close().'),
};

/** The parsers and serializers that Drizzle puts on a client. */
export function drizzleTypes(): Record<'parsers' | 'serializers', object> {
  const options = { parsers: {}, serializers: {} };
  drizzle({ client: { options } as never });
  return options;
}

/**
 * @param model A client with the connections' settings. Only its helpers for values are used.
 * @param named Whether statements may stay prepared on a connection.
 */
export function drizzleDriver(
  model: postgres.Sql,
  named: boolean,
): DrizzleDriver<PostgresJsClient> {
  const [json, typed] = [model.json.bind(model), model.typed];
  // Drizzle 1.0 tells version 4 by this method, and then hands it arrays in another form.
  const batch = 'batch' in model ? notOnClient('batch', ONE_CONNECTION) : undefined;
  // Mappings send their values as text, where Drizzle 1.0 has the client mark JSON as such.
  const asText = (value: unknown, type = JSONB): unknown =>
    model.options.serializers[type]?.(value);
  return {
    serializes: true,
    database(config, client = { json: asText, typed: asText, batch }) {
      const options = { parsers: {}, serializers: {}, transform: model.options.transform };
      return drizzle({ client: Object.assign(client, { options }) as never, ...config });
    },
    Transaction: PostgresJsTransaction,
    clientsOn(route) {
      const unsafe = (text: string, values: unknown[] = [], how: { prepare?: boolean } = {}) =>
        new Query(route, text, values, named && how.prepare === true);
      const client = { ...REFUSED, unsafe, json, typed, batch, options: model.options };
      return { forDrizzle: { ...client }, forApplication: client };
    },
  };
}

/** Like the driver's, it is sent when it is first awaited, unless it is asked for arrays. */
class Query implements PromiseLike<unknown> {
  #sent: Promise<unknown> | undefined;

  constructor(
    private readonly route: Route<PostgresJsClient>,
    private readonly text: string,
    private readonly parameters: unknown[],
    private readonly prepare: boolean,
  ) {}

  values(): Promise<unknown> {
    return this.#send((query) => query.values());
  }

  raw(): Promise<unknown> {
    return this.#send((query) => query.raw());
  }

  then<A, B>(
    next?: ((value: unknown) => A | PromiseLike<A>) | null,
    fail?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.#send((query) => query).then(next, fail);
  }

  catch<B>(fail: (error: unknown) => B | PromiseLike<B>): Promise<unknown> {
    return this.then(undefined, fail);
  }

  #send(
    shape: (query: postgres.PendingQuery<postgres.Row[]>) => PromiseLike<unknown>,
  ): Promise<unknown> {
    const { text, parameters } = this;
    return (this.#sent ??= this.route(text, (client) =>
      client.send(text, this.prepare, (sql, sent, prepare) =>
        shape(sql.unsafe(sent, parameters as never, { prepare })),
      ),
    ));
  }
}
