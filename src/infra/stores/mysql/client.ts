import { createHash } from 'node:crypto';
import type { PoolConnection, QueryOptions, ResultSetHeader } from 'mysql2';
import { lockTimeout } from '../../support/semaphore.js';

/** The server's limit is 16,382 for all connections together. */
const MAX_PREPARED_STATEMENTS = 64;
const SERVER_STATUS_IN_TRANSACTION = 1;

/** A mysql2 connection, with what the store has to remember about its session. */
export class Client {
  broken = false;
  /** Whether we began a transaction and have not ended it. */
  begun = false;
  /** Whether the server last said so too. */
  inTransaction = false;
  /** Whether the transaction that we began locks whatever it reads. */
  serializable = false;
  /** The session's wait for row locks in seconds, if we have set it. */
  lockWait: number | undefined;
  readonly #namedLocks: string[] = [];
  readonly #prepared = new Map<string, QueryOptions>();

  constructor(readonly connection: PoolConnection) {
    // Also keeps an error on a lent connection from ending the process.
    connection.on('error', () => (this.broken = true)).on('end', () => (this.broken = true));
  }

  /** Gives `[result, fields]`, as mysql2's promise API does, without its stack capture. */
  query(options: QueryOptions | string, params?: unknown[]): Promise<[unknown, unknown]> {
    return new Promise((resolve, reject) => {
      const sent = typeof options === 'string' ? { sql: options } : options;
      this.connection.query(sent, params as never, (error, result, fields) => {
        if (error) reject(error);
        else resolve([this.#observe(result), fields]);
      });
    });
  }

  /** Asks for rows as arrays of the driver's usual values, whatever the application has set. */
  plainRows(sql: string): QueryOptions {
    const options = { sql, rowsAsArray: true, nestTables: false, namedPlaceholders: false };
    // Only a function overrides the pool's function, and any function slows the parser.
    if (this.connection.config.typeCast === true) return options;
    return { ...options, typeCast: (_field, next) => next() };
  }

  /** Runs a prepared statement, so that no value is ever spliced into its text. */
  execute<T = unknown[][]>(sql: string, params: readonly unknown[]): Promise<T> {
    const options = this.#prepared.get(sql) ?? this.plainRows(sql);
    this.#prepared.delete(sql);
    this.#prepared.set(sql, options);
    if (this.#prepared.size > MAX_PREPARED_STATEMENTS) {
      const [text, oldest] = this.#prepared.entries().next().value as [string, QueryOptions];
      this.#prepared.delete(text);
      this.connection.unprepare(oldest as unknown as string);
    }
    return new Promise((resolve, reject) => {
      this.connection.execute(options, params as never, (error, result) => {
        if (error) reject(error);
        else resolve(this.#observe(result) as T);
      });
    });
  }

  /** MariaDB takes 0 as "do not wait". MySQL's least is 1, and in a strict mode it refuses 0. */
  setLockWait(seconds: number): Promise<unknown> | undefined {
    if (this.lockWait === seconds) return undefined;
    const value = seconds === 0 ? '1 /*M! - 1 */' : seconds;
    return this.query(`set session innodb_lock_wait_timeout = ${value}`).then(() => {
      this.lockWait = seconds;
    });
  }

  /** A lock by name. It belongs to the session, so it lasts until `releaseNamedLocks`. */
  async takeNamedLock(key: string, what: string, ms: number): Promise<void> {
    // Names are shared by all databases of a server, and limited to 64 characters.
    const name = createHash('sha256')
      .update(`${this.connection.config.database ?? ''}\0${key}`)
      .digest('hex');
    this.#namedLocks.push(name);
    const rows = await this.execute('select get_lock(?, ?)', [name, Math.ceil(ms / 1000)]);
    if (Number(rows[0]?.[0]) !== 1) throw lockTimeout(what, ms);
  }

  get holdsNamedLocks(): boolean {
    return this.#namedLocks.length > 0;
  }

  async releaseNamedLocks(): Promise<void> {
    for (const name of this.#namedLocks.splice(0))
      await this.execute('select release_lock(?)', [name]);
  }

  #observe(result: unknown): unknown {
    // A CALL gives its result sets first, and its status last.
    const last: unknown = Array.isArray(result) ? result.at(-1) : result;
    if (last?.constructor?.name === 'ResultSetHeader') {
      this.inTransaction =
        ((last as ResultSetHeader).serverStatus & SERVER_STATUS_IN_TRANSACTION) !== 0;
    }
    return result;
  }
}
