import type pg from 'pg';
import { ServerConnection, type Traffic } from '../sql/server-connection.js';
import { type Deferred, DeferredStatements } from './deferred.js';

type Callback = (error: (Error & { code?: string }) | null, result: never) => void;
type Config = string | (pg.QueryConfig & { binary?: boolean });

/** What pg's own client has beyond its type declarations. The native one has none of it. */
interface Internals {
  readonly processID?: number;
  readonly readyForQuery?: boolean;
  readonly connection?: pg.Connection & {
    readonly parsedStatements: Record<string, string | undefined>;
  };
  binary?: boolean;
  query(config: Config, values: unknown[] | undefined, callback: Callback): void;
}

/** The classes of error by which the server says that a statement no longer fits the tables. */
const MISFIT = /^(?:0A|22|26|42|XX)/;

/** What pg gives for a query without a statement. */
const EMPTY = Object.freeze({ command: null, rowCount: null, rows: [], fields: [] });

/** Raised when a prepared statement turns out stale: the others on all connections may be too. */
let schemaEpoch = 0;
const staleErrors = new WeakSet<object>();

/** Whether a driver's error may be owed only to a statement prepared before a table changed. */
export function mayBeStale(cause: unknown): boolean {
  return staleErrors.has(cause as object);
}

/** pg's own ending waits for the server to hang up, which one that has gone silent never does. */
export function hangUp(client: pg.ClientBase): void {
  (client as Partial<pg.Client>).connection?.stream.destroy();
}

/** A pg connection, whose named statements are prepared again when a table has changed under them. */
export class Client extends ServerConnection {
  /** `I` is idle, `T` in a transaction, and `E` in one that has failed. */
  status: string | undefined;
  readonly #internals: Internals;
  /** The epoch in which each named statement was last prepared. */
  readonly #epochs = new Map<string, number>();
  /** Whether the running statement has got past its parameters and its plan. */
  #executing = false;
  /** How many statements of the running query are done. */
  #completed = 0;
  /** The native client cannot defer. */
  readonly #deferred: DeferredStatements | undefined;

  constructor(readonly raw: pg.PoolClient) {
    super();
    this.#internals = raw as unknown as Internals;
    this.#deferred =
      this.#internals.connection && new DeferredStatements(this.#internals.connection);
    // The pool does not listen to a connection while it is lent out.
    raw.on('error', (error) => this.markBroken(error));
    this.#internals.connection
      ?.on('end', () => this.markBroken())
      .on('parameterStatus', ({ parameterName, parameterValue }: Record<string, string>) => {
        if (parameterName === 'default_transaction_read_only' && parameterValue === 'on')
          this.wasReadOnly = true;
      })
      .on('bindComplete', () => (this.#executing = true))
      .on('commandComplete', () => {
        this.#executing = false;
        this.#completed++;
      })
      .prependListener('readyForQuery', ({ status }: { status: string }) => {
        this.status = status;
        this.#executing = false;
        this.#completed = 0;
      });
  }

  get processId(): number | undefined {
    return this.#internals.processID;
  }

  get socket(): Traffic | undefined {
    return this.#internals.connection?.stream as Traffic | undefined;
  }

  get waiting(): boolean {
    return this.#internals.readyForQuery === false;
  }

  get inTransaction(): boolean | undefined {
    // Only a transaction defers, from its BEGIN on.
    if (this.#deferred?.waiting.length) return true;
    return this.status === undefined ? undefined : this.status !== 'I';
  }

  /** Lets statements go with the next query, which fails if one of them does. False if it cannot. */
  defer(...statements: Deferred[]): boolean {
    return this.#deferred?.waiting.push(...statements) !== undefined;
  }

  dropDeferred(): void {
    this.#deferred?.waiting.splice(0);
  }

  drop(reason: Error): void {
    this.markBroken(reason);
    hangUp(this.raw);
  }

  /** As pg's own, except that `binary: false` holds on a pool that has `binary: true`. */
  query<Row extends unknown[]>(
    config: pg.QueryArrayConfig,
    callback: (error: Error | null, result: pg.QueryArrayResult<Row>) => void,
  ): void;
  query<Row extends unknown[]>(
    config: pg.QueryArrayConfig,
    values?: unknown[],
  ): Promise<pg.QueryArrayResult<Row>>;
  query<Row extends pg.QueryResultRow = Record<string, unknown>>(
    config: string | pg.QueryConfig,
    values?: unknown[],
  ): Promise<pg.QueryResult<Row>>;
  query(config: Config, last?: unknown[] | Callback): unknown {
    if (typeof last === 'function') {
      this.#send(config, undefined, last);
      return undefined;
    }
    return new Promise((resolve, reject) => {
      this.#send(config, last, (error, result) => {
        if (error) reject(error);
        else resolve(result);
      });
    });
  }

  #send(config: Config, values: unknown[] | undefined, done: Callback): void {
    const name = typeof config === 'string' ? undefined : config.name;
    const prepared = !!name && this.#staysPrepared(name);
    if (this.#deferred?.waiting.length) {
      this.#sendWithDeferred(this.#deferred, config, values, prepared, done);
      return;
    }
    this.#submit(config, values, (error, result) => {
      // Nothing has run, so it can be sent again, unless the failure has spoilt a transaction.
      if (error && prepared && this.#noteIfStale(error) && this.status === 'I')
        this.#send(config, values, done);
      else done(error, result);
    });
  }

  #sendWithDeferred(
    deferred: DeferredStatements,
    config: Config,
    values: unknown[] | undefined,
    prepared: boolean,
    done: Callback,
  ): void {
    const { name } = config as Partial<pg.QueryConfig>;
    const bound = values ?? (config as Partial<pg.QueryConfig>).values;
    const thenItself: Callback = (error, result) => {
      if (error) done(error, result);
      else this.#send(config, values, done);
    };
    // After an error, pg is busy until the server has said what state it is in.
    if (this.waiting) {
      this.#submit('', undefined, thenItself);
      return;
    }
    // pg would take a deferred statement's Parse for this one's.
    if (name && !prepared) {
      this.#send('', undefined, thenItself);
      return;
    }

    // Text alone goes without the Sync that a server waits for once it is skipping.
    const lacksSync = !name && !bound?.length && !('queryMode' in Object(config));
    deferred.sendAhead(schemaEpoch, (ahead) => {
      this.#submit(config, values, (error, all) => {
        if (!error) {
          const own = ([] as unknown[]).concat(all).slice(ahead.length);
          done(error, (own.length > 1 ? own : (own[0] ?? EMPTY)) as never);
          return;
        }
        const failed = ahead[this.#completed];
        if (failed) deferred.forget(ahead);
        if (failed && lacksSync && 'severity' in error) this.#internals.connection?.sync();
        if (failed ? failed.name : prepared) this.#noteIfStale(error);
        done(error, all);
      });
    });
  }

  #noteIfStale(error: Error & { code?: string }): boolean {
    if (this.#executing || !MISFIT.test(error.code ?? '')) return false;
    schemaEpoch++;
    staleErrors.add(error);
    return true;
  }

  #submit(config: Config, values: unknown[] | undefined, done: Callback): void {
    const driver = this.#internals;
    const { binary } = driver;
    if (binary && typeof config !== 'string' && config.binary === false) driver.binary = false;
    try {
      driver.query(config, values, done);
    } finally {
      driver.binary = binary;
    }
  }

  /** Whether the statement is prepared, and may be used as it is. If it may not, it is closed. */
  #staysPrepared(name: string): boolean {
    const { connection } = this.#internals;
    if (!connection) return false;
    const prepared = connection.parsedStatements[name] !== undefined;
    const epoch = this.#epochs.get(name);
    if (epoch === schemaEpoch) return prepared;
    this.#epochs.set(name, schemaEpoch);
    if (!prepared) return false;
    // It goes out with the next statement, and has no answer to wait for.
    connection.close({ type: 'S', name }, false);
    connection.parsedStatements[name] = undefined;
    return false;
  }
}
