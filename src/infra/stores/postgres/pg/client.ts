import type pg from 'pg';
import type { Traffic } from '../../sql/server-connection.js';
import { type Answer, Client, type Deferred } from '../client.js';
import { epochOf, noteFailure, noteUnprepared } from '../stale-statements.js';
import { DeferredStatements } from './deferred.js';
import { AS_IN_DRIZZLE, AS_TEXT, readyQuery } from './reading.js';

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
  query(query: pg.Query, callback: Callback): void;
}

/** What pg gives for a query without a statement. */
const EMPTY = Object.freeze({ command: null, rowCount: null, rows: [], fields: [] });

/** pg's own ending waits for the server to hang up, which one that has gone silent never does. */
export function hangUp(client: pg.ClientBase): void {
  (client as Partial<pg.Client>).connection?.stream.destroy();
}

/** A pg connection, whose named statements are prepared again when a table has changed under them. */
export class PgClient extends Client {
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
      .on('parameterStatus', (message: { parameterName: string; parameterValue: string }) =>
        this.heard(message.parameterName, message.parameterValue),
      )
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

  override get inTransaction(): boolean | undefined {
    // Only a transaction defers, from its BEGIN on.
    return this.#deferred?.waiting.length ? true : super.inTransaction;
  }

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

  query(text: string, values: readonly unknown[] = [], name?: string): Promise<Answer> {
    return this.#ask(text, values, name, AS_TEXT);
  }

  queryCells(text: string, values: readonly unknown[], name?: string): Promise<Answer> {
    return this.#ask(text, values, name, AS_IN_DRIZZLE);
  }

  /** As bare text: pg copies an object of settings, which takes longer than the rest of its work. */
  override command(text: string): Promise<Pick<Answer, 'command'>> {
    return this.submit(text) as Promise<Answer>;
  }

  /** An error arrives before the server says what state it is in; an empty query waits for that. */
  settle(): Promise<unknown> {
    return this.submit('');
  }

  /** As pg's own `query`, except that `binary: false` holds on a pool that has `binary: true`. */
  submit(config: Config, values?: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#send(config, values, (error, result) => (error ? reject(error) : resolve(result)));
    });
  }

  #ask(
    text: string,
    values: readonly unknown[],
    name: string | undefined,
    types: object,
  ): Promise<Answer> {
    const config = {
      name,
      text,
      values: values as unknown[],
      rowMode: 'array',
      types,
      binary: false,
    };
    return new Promise((resolve, reject) => {
      this.#send(config as pg.QueryConfig, undefined, (error, result: Answer | Answer[]) => {
        if (error) reject(error);
        else resolve(Array.isArray(result) ? merged(result) : result);
      });
    });
  }

  #send(config: Config, values: unknown[] | undefined, done: Callback): void {
    const prepared = typeof config !== 'string' && this.#staysPrepared(config);
    if (this.#deferred?.waiting.length) {
      this.#sendWithDeferred(this.#deferred, config, values, prepared, done);
      return;
    }
    this.#write(config, values, (error, result) => {
      if (error && prepared && !this.#executing) this.#sendAgain(config, values, error, done);
      else done(error, result);
    });
  }

  /** After a prepared statement has failed before it ran, which a changed table may explain. */
  #sendAgain(
    config: pg.QueryConfig,
    values: unknown[] | undefined,
    first: Error,
    done: Callback,
  ): void {
    const how = noteFailure(config.text, first, this.status !== 'I');
    if (!how) done(first, undefined as never);
    else if (how === 'prepared') this.#send(config, values, done);
    else {
      this.#send({ ...config, name: undefined }, values, (error, result) => {
        noteUnprepared(first, error);
        done(error, result);
      });
    }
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
      this.#write('', undefined, thenItself);
      return;
    }
    // pg would take a deferred statement's Parse for this one's.
    if (name && !prepared) {
      this.#send('', undefined, thenItself);
      return;
    }

    // Text alone goes without the Sync that a server waits for once it is skipping.
    const lacksSync = !name && !bound?.length && !('queryMode' in Object(config));
    deferred.sendAhead((ahead) => {
      this.#write(config, values, (error, all) => {
        if (!error) {
          const own = ([] as unknown[]).concat(all).slice(ahead.length);
          done(error, (own.length > 1 ? own : (own[0] ?? EMPTY)) as never);
          return;
        }
        const failed = ahead[this.#completed];
        if (failed) {
          deferred.forget(ahead);
          this.failureAhead = error;
        }
        if (failed && lacksSync && 'severity' in error) this.#internals.connection?.sync();
        if ((failed ? failed.name : prepared) && !this.#executing)
          noteFailure((failed ?? (config as pg.QueryConfig)).text, error, true);
        // The prepared BEGIN was deallocated. Nothing has run, so all of it can be sent again.
        if (failed?.name && failed === ahead[0] && error.code === '26000' && this.status === 'I') {
          deferred.waiting.unshift(...ahead);
          this.#send(config, values, done);
        } else done(error, all);
      });
    });
  }

  #write(config: Config, values: unknown[] | undefined, done: Callback): void {
    const driver = this.#internals;
    const { binary } = driver;
    if (binary && typeof config !== 'string' && config.binary === false) driver.binary = false;
    try {
      const query =
        typeof config !== 'string' && driver.connection && readyQuery(this.raw, config, values);
      if (query) driver.query(query, done);
      else driver.query(config, values, done);
    } finally {
      driver.binary = binary;
    }
  }

  /** Whether the statement is prepared, and may be used as it is. If it may not, it is closed. */
  #staysPrepared({ name, text }: pg.QueryConfig): boolean {
    const { connection } = this.#internals;
    if (!name || !connection) return false;
    const prepared = connection.parsedStatements[name] !== undefined;
    const epoch = epochOf(text);
    if (epoch === this.#epochs.get(name)) return prepared;
    this.#epochs.set(name, epoch);
    if (!prepared) return false;
    // It goes out with the next statement, and has no answer to wait for.
    connection.close({ type: 'S', name }, false);
    connection.parsedStatements[name] = undefined;
    return false;
  }
}

function merged(answers: readonly Answer[]): Answer {
  const { rowCount, command } = answers.at(-1) as Answer;
  return { rows: answers.flatMap(({ rows }) => rows), rowCount, command };
}
