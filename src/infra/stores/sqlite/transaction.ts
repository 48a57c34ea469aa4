import { appendAndCommit } from '../ending.js';
import type { Awaitable } from '../../support/async.js';
import { ClosedError, CommitOutcomeUnknownError, DatabaseError } from '../../support/errors.js';
import type { Party } from '../../support/fair-queue.js';
import type { Health, Session, StoreTransaction } from '../port.js';
import type { EventRow } from '../records.js';
import type { Dialect, Link } from '../sql/dialect.js';
import { SqlSession } from '../sql/session.js';
import type { Connection } from './connection.js';
import type { Connections } from './connections.js';
import { codeOf, translate } from './errors.js';

const CROWD = 8;

export function begin(
  connections: Connections,
  dialect: Dialect<Connection>,
  readOnly: boolean,
  party?: Party,
): Awaitable<StoreTransaction> {
  if (readOnly) {
    return connections.takeReader((reader) => {
      reader.prepare('BEGIN').run();
      // BEGIN alone takes no snapshot; the first read does.
      reader.prepare('select 1 from sqlite_master limit 1').get();
      return new SqliteTransaction(connections, reader, dialect, (discard) => {
        connections.releaseReader(reader, discard);
      });
    });
  }
  return connections.takeWriter((writer) => {
    // A deferred transaction could not wait when it later had to upgrade to writing.
    writer.prepare('BEGIN IMMEDIATE').run();
    return new SqliteTransaction(connections, writer, dialect, (discard) => {
      connections.releaseWriter(discard);
    });
  }, party);
}

class SqliteTransaction implements StoreTransaction, Link<Connection> {
  readonly session: Session;
  #ended = false;

  constructor(
    private readonly connections: Connections,
    private readonly connection: Connection,
    dialect: Dialect<Connection>,
    private readonly giveBack: (discard: boolean) => void,
  ) {
    this.session = new SqlSession(dialect, this);
  }

  /** SQLite rolls back by itself on a full disk, OR ROLLBACK and RAISE(ROLLBACK). */
  get health(): Health {
    return !this.#ended && this.connection.handle.inTransaction ? 'ok' : 'aborted';
  }

  use<T>(_writes: boolean, work: (connection: Connection) => Awaitable<T>): Awaitable<T> {
    if (this.health === 'aborted') {
      throw this.connection.handle.open
        ? new DatabaseError('The transaction was rolled back.')
        : new ClosedError();
    }
    try {
      return work(this.connection);
    } catch (error) {
      throw translate(error);
    }
  }

  savepoint(name: string): void {
    this.#run(`SAVEPOINT ${name}`);
  }

  release(name: string): void {
    this.#run(`RELEASE ${name}`);
  }

  rollbackTo(name: string): void {
    this.#run(`ROLLBACK TO ${name}`);
    this.release(name);
  }

  commit(): void {
    try {
      this.connection.handle.assertSound?.();
      this.#run('COMMIT');
    } catch (error) {
      try {
        // A COMMIT that a deferred constraint refuses leaves the transaction open.
        this.rollback();
      } catch {
        // The connection is closed, which has the same effect.
      }
      // The commit record may have reached the disk even though syncing it failed.
      const unsure = codeOf((error as Error).cause) === 'SQLITE_IOERR_FSYNC';
      throw unsure ? new CommitOutcomeUnknownError(error) : error;
    }
    this.#end(false);
  }

  commitEvents(events: readonly EventRow[]): Awaitable<void> {
    this.connections.crowded = events.length >= CROWD;
    return appendAndCommit(this, events);
  }

  rollback(): void {
    try {
      if (this.health === 'ok') this.#run('ROLLBACK');
    } finally {
      this.#end(this.health === 'ok');
    }
  }

  #run(sql: string): void {
    void this.use(true, (connection) => connection.prepare(sql).run());
  }

  #end(discard: boolean): void {
    if (this.#ended) return;
    this.#ended = true;
    this.giveBack(discard);
  }
}
