import type { Column } from 'drizzle-orm';
import type postgres from 'postgres';
import { ignore } from '../../../support/async.js';
import type { Cell } from '../../app-tables.js';
import type { Traffic } from '../../sql/server-connection.js';
import { type Answer, Client, type ColumnType } from '../client.js';
import { textOf } from '../parameters.js';
import { epochOf, noteFailure, noteUnprepared } from '../stale-statements.js';
import { Connection, type Settings } from './connection.js';
import { answerOf, serialized } from './values.js';

/** The type of a parameter that the server is to infer, and the driver to leave as it is. */
const UNKNOWN = 705;
/** Statements of earlier epochs stay prepared until the connection ends. */
const MAX_ABANDONED = 1024;

const MAY_CONTROL = /(?:^|;|\*\/|\n)\s*(?:begin|start|commit|end|rollback|abort|prepare)\b/i;
const OPENS =
  /^(?:begin\b(?![^]*\b(?:commit|end|rollback|abort|prepare)\b)|rollback to savepoint \w+$)/i;
const ENDS = /^(?:(?:begin\b[^]*;\s*)?commit|rollback)$/i;
/** Both are the time at which a message arrived, so they agree only in one that began no earlier. */
const IN_TRANSACTION = 'select where now() <> statement_timestamp()';

const MAY_ADD_TYPE = /\bcreate\s+(?:type|domain|extension)\b/i;

/** The driver learns the database's types as it connects, so a connection from before one is added must go. */
let typesAdded = 0;

type Start<T> = (sql: postgres.Sql, text: string, prepare: boolean) => PromiseLike<T>;
type DriverError = Error & { code?: string; severity?: string; where?: string };

/** A postgres.js connection. The driver keeps the transaction's status to itself, so it is worked out. */
export class PostgresJsClient extends Client {
  override status = 'I';
  readonly connection: Connection;
  #waiting = 0;
  /** The epoch in which each text was last prepared. */
  readonly #epochs = new Map<string, number>();
  #abandoned = 0;
  readonly #expires: number;
  readonly #typesAdded = typesAdded;
  /** The socket's counters when the last answer had come, if that left no transaction open. */
  #atRest: Traffic | undefined;

  constructor(settings: Settings) {
    super();
    const { max_lifetime: lifetime } = settings;
    const seconds = typeof lifetime === 'function' ? lifetime() : lifetime;
    this.#expires = seconds ? performance.now() + seconds * 1000 : Infinity;
    this.connection = new Connection(settings, {
      closed: (reason) => this.markBroken(reason),
      onparameter: (name, value) => this.heard(name, value),
      onnotify: () => (this.#atRest = undefined),
    });
  }

  get processId(): number | undefined {
    return this.connection.processId;
  }

  get socket(): Traffic | undefined {
    return this.connection.socket;
  }

  get waiting(): boolean {
    return this.#waiting > 0;
  }

  /**
   * A server that speaks unasked is saying goodbye. The driver tells of that only once the socket has
   * closed, which is too late for the first unit of a process that wakes from a freeze.
   */
  override get broken(): boolean {
    const [before, now] = [this.#atRest, this.socket];
    if (super.broken || !before || !now) return super.broken;
    return now.bytesRead > before.bytesRead && now.bytesWritten === before.bytesWritten;
  }

  /** Milliseconds until it is to be replaced, as after the client's `max_lifetime`. */
  get timeLeft(): number {
    return this.#typesAdded === typesAdded ? this.#expires - performance.now() : 0;
  }

  drop(reason: Error): void {
    this.markBroken(reason);
    this.connection.close();
  }

  query(text: string, values: readonly unknown[] = [], name?: string): Promise<Answer> {
    return this.#ask(text, values, name !== undefined, false);
  }

  queryCells(text: string, values: readonly unknown[], name?: string): Promise<Answer> {
    return this.#ask(text, values, name !== undefined, true);
  }

  override serialize(column: Column, type: ColumnType, cell: Cell): Cell {
    return serialized(this.connection.sql, column, type, cell);
  }

  /** `send` has done that by the time that it throws. */
  settle(): Promise<void> {
    return this.broken ? Promise.reject(new Error('The connection is gone.')) : Promise.resolve();
  }

  defer(): boolean {
    return false;
  }

  dropDeferred(): void {
    // Nothing is ever deferred.
  }

  /** Sends `text` through `start`, which gets it in the form that fits what is prepared. */
  async send<T>(text: string, prepare: boolean, start: Start<T>): Promise<T> {
    const epoch = prepare ? epochOf(text) : 0;
    const wasPrepared = prepare && this.#isPrepared(text, epoch);
    const wasIdle = this.status === 'I';
    const controls = MAY_CONTROL.test(text);
    let failure: DriverError;
    this.#waiting++;
    this.#atRest = undefined;
    try {
      // The driver knows a prepared statement by its text.
      const sent = epoch > 0 ? `${text}\n-- ${epoch}` : text;
      const result = await start(this.connection.sql, sent, prepare);
      if (prepare) this.#epochs.set(text, epoch);
      else if (MAY_ADD_TYPE.test(text)) typesAdded++;
      if (controls)
        this.status = ENDS.test(text) ? 'I' : OPENS.test(text) ? 'T' : await this.#probe();
      if (this.#waiting === 1 && this.status === 'I') this.#noteRest();
      return result;
    } catch (cause) {
      failure = cause as DriverError;
      // The server has prepared it, if it got as far as a parameter.
      if (prepare && isInParameter(failure)) this.#epochs.set(text, epoch);
      await this.#recover(failure, controls || !wasIdle);
    } finally {
      this.#waiting--;
      // It still finishes what it is lent for.
      if (this.timeLeft <= 0) this.retire();
    }
    const suspect = wasPrepared && cameBeforeExecuting(failure);
    const how = suspect ? noteFailure(text, failure, !wasIdle) : undefined;
    if (!how || this.broken) throw failure;
    if (how === 'prepared') return this.send(text, true, start);
    const again = this.send(text, false, start);
    noteUnprepared(failure, await again.then(ignore, (error: unknown) => error));
    return again;
  }

  async #ask(
    text: string,
    values: readonly unknown[],
    named: boolean,
    parse: boolean,
  ): Promise<Answer> {
    const result = await this.send(text, named, (sql, sent, prepare) => {
      const parameters = values.map((value) => sql.typed(textOf(value), UNKNOWN));
      return sql.unsafe(sent, parameters as never, { prepare }).raw();
    });
    return answerOf(result, parse ? this.connection.sql.options : undefined);
  }

  #noteRest(): void {
    const { socket } = this;
    this.#atRest = socket && { bytesRead: socket.bytesRead, bytesWritten: socket.bytesWritten };
  }

  async #recover(error: DriverError, mayBeInTransaction: boolean): Promise<void> {
    if (this.connection.isClosed || error.severity === 'FATAL') this.markBroken(error);
    if (this.broken || !mayBeInTransaction) return;
    try {
      this.status = await this.#probe();
    } catch (reason) {
      this.markBroken(reason);
    }
  }

  async #probe(): Promise<string> {
    try {
      return (await this.connection.sql.unsafe(IN_TRANSACTION)).count > 0 ? 'T' : 'I';
    } catch (error) {
      if ((error as DriverError).code === '25P02') return 'E';
      throw error;
    }
  }

  #isPrepared(text: string, epoch: number): boolean {
    const prepared = this.#epochs.get(text);
    if (prepared === undefined || prepared === epoch) return prepared === epoch;
    this.#epochs.delete(text);
    if (++this.#abandoned === MAX_ABANDONED) this.retire();
    return false;
  }
}

function isInParameter({ code, where }: DriverError): boolean {
  return code?.startsWith('22') === true && where?.includes('$') === true;
}

/** A bad value is a sign of a changed column only if it was met in a parameter. */
function cameBeforeExecuting(error: DriverError): boolean {
  return error.code?.startsWith('22') ? isInParameter(error) : error.where === undefined;
}
