import { appendAndCommit } from '../ending.js';
import { type Awaitable, ignore, settlesWithin } from '../../support/async.js';
import {
  asOutage,
  asOwnFault,
  CommitOutcomeUnknownError,
  ConnectionLostError,
  DatabaseError,
  isOutage,
} from '../../support/errors.js';
import type { BeginOptions, Health, Session, StoreTransaction } from '../port.js';
import type { EventRow } from '../records.js';
import type { Link } from './dialect.js';
import type { Fault, ServerDialect } from './server.js';
import type { ServerConnection } from './server-connection.js';
import type { ServerPool } from './server-pool.js';
import { SqlSession } from './session.js';

const ROLLBACK_LIMIT_MS = 2000;

/** A transaction on a connection borrowed from a server's pool. */
export class ServerTransaction<Client extends ServerConnection>
  implements StoreTransaction, Link<Client>
{
  readonly session: Session;
  health: Health = 'ok';
  sessionEnded: Promise<boolean> | undefined;
  #begun = false;
  #ended = false;
  /** Outermost first. */
  #savepoints: string[] | undefined;
  /** Cancel requests that the server has not answered. One may yet hit the connection's next user. */
  #cancelsInFlight = 0;
  /** The last call made. Drivers do not all queue, so calls wait for each other here. */
  #last: Promise<unknown> | undefined;

  constructor(
    private readonly client: Client,
    private readonly options: BeginOptions,
    private readonly dialect: ServerDialect<Client>,
    private readonly pool: ServerPool<Client>,
    private readonly sidePool: ServerPool<Client>,
  ) {
    this.session = new SqlSession(dialect, this);
    client.housekeeping = options.housekeeping === true;
  }

  /** Each unit of a shared commit that fails gets a transaction of its own. */
  get canRepeat(): boolean {
    return this.options.shared === true;
  }

  /** A shared commit puts BEGIN off, because it may turn out to be a single statement. */
  start(): Awaitable<this> {
    if (this.options.shared || this.#beginWithNext()) return this;
    return this.use(false, () => this).catch((error: unknown) => {
      this.#end(true);
      throw error;
    });
  }

  use<T>(_writes: boolean, work: (client: Client) => Awaitable<T>): Promise<T> {
    const call = this.#call(this.#last, work);
    const done = (): void => {
      if (this.#last === settled) this.#last = undefined;
    };
    const settled = call.then(done, done);
    this.#last = settled;
    return call;
  }

  async savepoint(name: string): Promise<void> {
    await this.#command(`SAVEPOINT ${name}`);
    (this.#savepoints ??= []).push(name);
  }

  async release(name: string): Promise<void> {
    await this.#command(`RELEASE SAVEPOINT ${name}`);
    this.#savepoints?.splice(this.#savepoints.lastIndexOf(name));
  }

  async rollbackTo(name: string): Promise<void> {
    await this.#command(`ROLLBACK TO SAVEPOINT ${name}`);
    this.health = 'ok';
    await this.release(name);
  }

  async commit(): Promise<void> {
    if (this.#last) await this.#last;
    try {
      // Nothing was sent yet, so a connection known to be dead is a plain failure.
      this.#assertUsable();
    } catch (error) {
      this.#end(true);
      throw error;
    }
    await this.#answer(this.#begun ? this.dialect.commit(this.client) : undefined);
  }

  commitEvents(events: readonly EventRow[]): Awaitable<void> {
    const untouched = !this.#begun && !this.client.broken;
    const sent = untouched ? this.dialect.appendAtOnce(this.client, events) : undefined;
    if (sent) return this.#answer(sent);
    const idle = this.#begun && !this.#last && !this.#ended;
    return idle && this.dialect.appendWithCommit?.(this.client, events)
      ? this.commit()
      : appendAndCommit(this, events);
  }

  async rollback(): Promise<void> {
    if (this.#ended) return;
    // A connection that is dead, or still busy, is dropped instead; the server then rolls back.
    const usable = !this.#last && this.#cancelsInFlight === 0 && !this.client.broken;
    if (!usable || !this.#begun) {
      this.#end(!usable);
      return;
    }
    let clean = false;
    try {
      const sent = this.dialect.command(this.client, 'ROLLBACK');
      if (!(await settlesWithin(sent, ROLLBACK_LIMIT_MS))) return;
      await sent;
      clean = true;
    } catch (error) {
      throw (await this.#diagnose(error)).error;
    } finally {
      this.#end(!clean);
    }
  }

  async cancel(force: boolean): Promise<void> {
    if (force) {
      this.#end(true);
      return;
    }
    const send = async (side: Client): Promise<void> => {
      // By now the connection may be serving somebody else.
      if (!this.#last || this.#ended) return;
      this.#cancelsInFlight++;
      await this.dialect.cancel(side, this.client);
      this.#cancelsInFlight--;
    };
    await this.sidePool.use(false, send).catch(ignore);
  }

  async #call<T>(
    previous: Promise<unknown> | undefined,
    work: (client: Client) => Awaitable<T>,
  ): Promise<T> {
    if (previous) await previous;
    this.#assertUsable();
    try {
      if (!this.#begun && !this.#beginWithNext())
        await this.dialect.begin(this.client, this.options);
      this.#begun = true;
      const result = await work(this.client);
      if (this.client.inTransaction !== false) return result;
    } catch (cause) {
      const { error, connection } = await this.#diagnose(cause);
      if (connection !== 'sound' || !this.#begun || this.#ended) this.#end(true);
      else this.health = await this.dialect.healthAfterError(this.client);
      // The caller's work had no part in BEGIN.
      throw connection === 'lost' && !this.#begun ? asOutage(error) : error;
    }
    this.health = 'aborted';
    throw new DatabaseError(
      'A statement ended the transaction by itself, so the work before it may be committed. ' +
        'Run such statements outside any unit.',
    );
  }

  #beginWithNext(): boolean {
    const { client, dialect, options } = this;
    return (this.#begun = !client.broken && dialect.beginWithNext?.(client, options) === true);
  }

  #command(sql: string): Promise<unknown> {
    return this.use(true, (client) => this.dialect.command(client, sql));
  }

  async #answer(commit: Promise<unknown> | undefined): Promise<void> {
    try {
      await commit;
      this.#end(false);
    } catch (cause) {
      const { error, connection } = await this.#diagnose(cause);
      if (connection === 'sound') await this.rollback().catch(ignore);
      else this.#end(true);
      if (connection !== 'lost') throw error;
      this.sessionEnded = this.client.sessionEnded;
      throw new CommitOutcomeUnknownError(error);
    }
  }

  #diagnose(cause: unknown): Promise<Fault> {
    const transaction = this.#begun
      ? { readOnly: this.options.readOnly === true, savepoint: this.#savepoints?.at(-1) }
      : undefined;
    return this.pool.diagnose(this.client, cause, transaction);
  }

  #assertUsable(): void {
    if (this.#ended || this.client.broken) {
      this.health = 'aborted';
      const cause = this.client.broken ? this.dialect.translate(this.client.reason) : undefined;
      const error = new ConnectionLostError(
        "The transaction's connection is gone, so it was rolled back.",
        cause === undefined ? undefined : { cause },
      );
      throw cause instanceof ConnectionLostError && !isOutage(cause) ? asOwnFault(error) : error;
    }
    if (this.health === 'aborted')
      throw new DatabaseError('The database has rolled the transaction back.');
  }

  #end(discard: boolean): void {
    if (this.#ended) return;
    this.#ended = true;
    this.health = 'aborted';
    this.pool.release(this.client, discard || this.#cancelsInFlight > 0);
  }
}
