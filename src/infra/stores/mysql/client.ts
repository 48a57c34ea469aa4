import { createHash } from 'node:crypto';
import type { PoolConnection, QueryError, QueryOptions, ResultSetHeader } from 'mysql2';
import { lockTimeout } from '../../support/semaphore.js';
import { ServerConnection, type Traffic } from '../sql/server-connection.js';
import { plainKindOf } from '../sql/statement-kind.js';
import { executeBytes, PacketTooLarge } from './packets.js';

/** The server's limit is 16,382 for all connections together. */
const MAX_PREPARED_STATEMENTS = 64;
const SERVER_STATUS_IN_TRANSACTION = 1;
/** The server has lost a prepared statement, or cannot fit it to a table that has changed. */
const STALE_STATEMENT = new Set([1243, 1615]);

/** What mysql2's connection has beyond its type declarations. */
interface Internals {
  readonly stream?: Traffic & { destroy(error?: Error): void };
  readonly _command?: unknown;
}

/** mysql2 only half-closes the socket, which a busy or silent server would keep open. */
export function hangUp(connection: PoolConnection): void {
  connection.destroy();
  (connection as Internals).stream?.destroy();
}

/** Drizzle always sends a `typeCast`, which is of no use to a statement that gives no rows. */
function needsOptions(query: QueryOptions | string): boolean {
  if (typeof query === 'string') return false;
  for (const name in query) if (name !== 'sql' && name !== 'typeCast') return true;
  return plainKindOf(query.sql) !== 'write' || /\breturning\b/i.test(query.sql);
}

/** A mysql2 connection, with what the store has to remember about its session. */
export class Client extends ServerConnection {
  /** Whether we began a transaction and have not ended it. */
  begun = false;
  /** Whether the server last said so too. */
  inTransaction = false;
  /** Whether the transaction that we began locks whatever it reads. */
  serializable = false;
  /** Whether the transaction that we last began is read-only. */
  readOnly = false;
  /** The session's wait for row locks in seconds, if we have set it. */
  lockWait: number | undefined;
  /** On the application's connection: how to limit waits for tables, and how to put both waits back. */
  ownWaits: { readonly impose: string; readonly restore: string } | undefined;
  /** The session's `max_allowed_packet`, in bytes. */
  maxPacket = Infinity;
  readonly #namedLocks: string[] = [];
  readonly #prepared = new Map<string, QueryOptions>();

  constructor(readonly connection: PoolConnection) {
    super();
    // Also keeps an error on a lent connection from ending the process.
    connection.on('error', (error) => this.markBroken(error)).on('end', () => this.markBroken());
  }

  get socket(): Traffic | undefined {
    return (this.connection as Internals).stream;
  }

  get waiting(): boolean {
    return Boolean((this.connection as Internals)._command);
  }

  drop(reason: Error): void {
    this.markBroken(reason);
    // Not `hangUp`, after which mysql2 would never call the statement back.
    (this.connection as Internals).stream?.destroy();
  }

  /** Gives `[result, fields]`, as mysql2's promise API does, without its stack capture. */
  query(options: QueryOptions | string, params?: unknown[]): Promise<[unknown, unknown]> {
    return new Promise((resolve, reject) => {
      const sql = typeof options === 'string' ? options : options.sql;
      // mysql2 spends 6 µs on copying options, which shows in a run of small writes.
      const sent = (needsOptions(options) ? options : sql) as QueryOptions;
      // On a closed connection, mysql2 calls back before it returns.
      let query = { sql };
      query = this.connection.query(sent, params as never, (error, result, fields) => {
        if (error) reject(this.#explain(error, () => 1 + Buffer.byteLength(query.sql)));
        else resolve([this.#observe(result, fields), fields]);
      });
    });
  }

  async rows(sql: string): Promise<unknown[][]> {
    return (await this.query(this.plainRows(sql)))[0] as unknown[][];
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
      const send = (mayRepeat: boolean): void => {
        this.connection.execute(options, params as never, (error, result, fields) => {
          if (!error) resolve(this.#observe(result, fields) as T);
          else if (mayRepeat && STALE_STATEMENT.has(error.errno ?? 0)) {
            this.connection.unprepare(options as unknown as string);
            send(false);
          } else reject(this.#explain(error, () => executeBytes(params)));
        });
      };
      send(true);
    });
  }

  /** MariaDB takes 0 as "do not wait". MySQL's least is 1, and in a strict mode it refuses 0. */
  setLockWait(seconds: number): Promise<unknown> | undefined {
    if (this.lockWait === seconds) return undefined;
    const value = seconds === 0 ? '1 /*M! - 1 */' : seconds;
    const tables = this.ownWaits && this.lockWait === undefined ? `, ${this.ownWaits.impose}` : '';
    return this.query(`set session innodb_lock_wait_timeout = ${value}${tables}`).then(() => {
      this.lockWait = seconds;
    });
  }

  /** With a wait of 0, MariaDB fails a statement that skips a locked row. */
  allowSkipLocked(): Promise<unknown> | undefined {
    return this.lockWait === 0 ? this.setLockWait(1) : undefined;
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

  /** The server hangs up on a statement that is too large, often before its reason can be read. */
  #explain(error: QueryError, bytes: () => number): Error {
    const tooLarge = error.errno === 1153 || (error.fatal && bytes() >= this.maxPacket);
    return tooLarge ? new PacketTooLarge(bytes(), this.maxPacket, error) : error;
  }

  /** A status has no fields. A CALL gives its result sets first, and its status last. */
  #observe(result: unknown, fields: readonly unknown[] | undefined): unknown {
    const status = (fields ? (result as unknown[])[fields.lastIndexOf(undefined)] : result) as
      ResultSetHeader | undefined;
    if (status) this.inTransaction = (status.serverStatus & SERVER_STATUS_IN_TRANSACTION) !== 0;
    return result;
  }
}
