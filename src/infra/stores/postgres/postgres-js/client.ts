import type postgres from 'postgres';
import type { Traffic } from '../../sql/server-connection.js';
import { type Answer, Client } from '../client.js';
import { textOf } from '../parameters.js';
import { noteIfStale, schemaEpoch } from '../stale-statements.js';
import { Connection, type Settings } from './connection.js';
import { answerOf } from './values.js';

/** The type of a parameter that the server is to infer, and the driver to leave as it is. */
const UNKNOWN = 705;
/** Statements of earlier epochs stay prepared until the connection ends. */
const MAX_EPOCHS = 16;

const MAY_CONTROL = /(?:^|;|\*\/|\n)\s*(?:begin|start|commit|end|rollback|abort|prepare)\b/i;
const OPENS =
  /^(?:begin\b(?![^]*\b(?:commit|end|rollback|abort|prepare)\b)|rollback to savepoint \w+$)/i;
const ENDS = /^(?:(?:begin\b[^]*;\s*)?commit|rollback)$/i;
/** Both are the time at which a message arrived, so they agree only in one that began no earlier. */
const IN_TRANSACTION = 'select where now() <> statement_timestamp()';

type DriverError = Error & { code?: string; severity?: string; where?: string };

/** A postgres.js connection. The driver keeps the transaction's status to itself, so it is worked out. */
export class PostgresJsClient extends Client {
  override status = 'I';
  readonly connection: Connection;
  #waiting = 0;
  #epoch = schemaEpoch;
  #epochs = 0;
  /** The texts that are prepared in this epoch. */
  readonly #prepared = new Set<string>();
  /** The socket's counters when the last answer had come, if that left no transaction open. */
  #atRest: Traffic | undefined;

  constructor(settings: Settings) {
    super();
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
  async send<T>(
    text: string,
    prepare: boolean,
    start: (sql: postgres.Sql, text: string) => PromiseLike<T>,
  ): Promise<T> {
    const wasPrepared = prepare && this.#isPrepared(text);
    const wasIdle = this.status === 'I';
    const controls = MAY_CONTROL.test(text);
    this.#waiting++;
    this.#atRest = undefined;
    try {
      // The driver knows a prepared statement by its text.
      const sent = prepare && this.#epoch > 0 ? `${text}\n-- ${this.#epoch}` : text;
      const result = await start(this.connection.sql, sent);
      if (prepare) this.#prepared.add(text);
      if (controls)
        this.status = ENDS.test(text) ? 'I' : OPENS.test(text) ? 'T' : await this.#probe();
      if (this.#waiting === 1 && this.status === 'I') this.#noteRest();
      return result;
    } catch (cause) {
      const error = cause as DriverError;
      await this.#recover(error, controls || !wasIdle);
      const stale = wasPrepared && cameBeforeExecuting(error) && noteIfStale(error);
      // Nothing has run, so it can be sent again, unless the failure has spoilt a transaction.
      if (!stale || !wasIdle || this.broken) throw error;
    } finally {
      this.#waiting--;
    }
    return this.send(text, prepare, start);
  }

  async #ask(
    text: string,
    values: readonly unknown[],
    prepare: boolean,
    parse: boolean,
  ): Promise<Answer> {
    const result = await this.send(text, prepare, (sql, sent) => {
      const parameters = values.map((value) => sql.typed(textOf(value), UNKNOWN));
      return sql.unsafe(sent, parameters as never, { prepare }).raw();
    });
    return answerOf(result, parse);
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

  #isPrepared(text: string): boolean {
    if (this.#epoch === schemaEpoch) return this.#prepared.has(text);
    this.#epoch = schemaEpoch;
    this.#prepared.clear();
    if (++this.#epochs === MAX_EPOCHS) this.retire();
    return false;
  }
}

/** A bad value is a sign of a changed column only if it was met in a parameter. */
function cameBeforeExecuting({ code, where }: DriverError): boolean {
  return code?.startsWith('22') ? where?.includes('$') === true : where === undefined;
}
