import { resolve } from 'node:path';
import BetterSqlite3 from 'better-sqlite3';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { ignore, isPromise } from '../../support/async.js';
import { DatabaseError } from '../../support/errors.js';
import { checkOneOf } from '../../support/options.js';
import type { Backend } from '../port.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { lastEntryOf, migrate } from '../sql/migrations.js';
import { SharedReadsSession } from '../sql/shared-reads.js';
import { checkStoreOptions } from '../sql/store-options.js';
import { defineStore, type Store } from '../store.js';
import type { TransactionInfo } from '../transaction-settings.js';
import type { Connection } from './connection.js';
import { Connections } from './connections.js';
import { sqliteDialect } from './dialect.js';
import type { SqliteDatabase } from './drizzle.js';
import type { SqliteConnection } from './driver-types.js';
import { isBusy } from './errors.js';
import { MIGRATIONS } from './migrations.generated.js';
import { ScratchFile } from './scratch-file.js';
import { begin } from './transaction.js';

export interface SqliteOptions<
  Schema extends Record<string, unknown>,
> extends SqlStoreOptions<Schema> {
  /** `normal` is faster, but a power cut can then lose commits that handlers have announced. */
  readonly synchronous?: 'full' | 'extra' | 'normal';
  /** Prepares each connection (pragmas, functions, extensions). It must be synchronous. */
  onConnect?(connection: SqliteConnection): unknown;
  /** Runs first in each transaction. With it, units begin at their first load and share no commits. */
  readonly onBegin?: (db: SqliteDatabase<Schema>, info: TransactionInfo) => unknown;
}

/** A store in a SQLite file, which several processes may share, or in `':memory:'`. */
export function sqlite<Schema extends Record<string, unknown> = Record<string, never>>(
  path: string,
  options: SqliteOptions<Schema> = {},
): Store<SqliteDatabase<Schema>> {
  if (typeof path !== 'string' || path.trim() === '') {
    throw new InvalidArgumentError("sqlite() needs the path of a file, or ':memory:'.");
  }
  // The text stays out of the message, because a server's URL holds its password.
  if (/^(?:file:|\w{2,}:\/\/)/i.test(path)) {
    throw new InvalidArgumentError("sqlite() takes the path of a file, not a URL such as 'file:'.");
  }
  const lockTimeout = checkStoreOptions('sqlite()', options, ['synchronous']);
  checkOneOf('synchronous', options.synchronous, ['full', 'extra', 'normal']);
  // Now, because readers are opened later, when the working directory may have changed.
  const file = path === ':memory:' ? undefined : resolve(path);
  return defineStore('sqlite', () => sqliteBackend(file, options, lockTimeout));
}

function sqliteBackend<Schema extends Record<string, unknown>>(
  file: string | undefined,
  options: SqliteOptions<Schema>,
  lockTimeout: number,
): Backend<SqliteDatabase<Schema>> {
  const scratch = new ScratchFile();
  const synchronous = file === undefined ? 'off' : (options.synchronous ?? 'full');
  const connections = new Connections(
    () => openHandle(file ?? scratch.path, synchronous, (handle) => options.onConnect?.(handle)),
    lockTimeout,
  );
  const dialect = sqliteDialect(options);
  const direct = new SharedReadsSession(dialect, connections, () => connections.crowded);
  return {
    singleWriter: true,
    connections: Infinity,
    lockTimeout,
    direct,
    control: direct,
    onBegin: options.onBegin,
    open: (insist) => upgrade(connections, options.migrate !== false, insist),
    createDb: (router) => dialect.createDb(router),
    begin: ({ readOnly = false }) => begin(connections, dialect, readOnly),
    head: () =>
      connections.use(false, (connection) => ({
        position: numberFrom(connection, 'select max(position) from aftercommit_events'),
        complete: true,
      })),
    close() {
      connections.close();
      scratch.remove();
      return Promise.resolve();
    },
  };
}

function openHandle(
  path: string,
  synchronous: string,
  onConnect: (handle: BetterSqlite3.Database) => unknown,
): BetterSqlite3.Database {
  let handle: BetterSqlite3.Database | undefined;
  try {
    handle = new BetterSqlite3(path, { timeout: 0 });
    handle.pragma('journal_mode = WAL');
    handle.pragma(`synchronous = ${synchronous}`);
    // On macOS, a plain fsync stops at the drive's cache.
    if (synchronous === 'full' || synchronous === 'extra') handle.pragma('fullfsync = ON');
    handle.pragma('foreign_keys = ON');
  } catch (cause) {
    handle?.close();
    if (isBusy(cause)) throw cause;
    throw new DatabaseError(`Cannot open ${quote(path)}: ${(cause as Error).message}`, { cause });
  }
  try {
    const prepared = onConnect(handle);
    if (!isPromise(prepared)) return handle;
    prepared.then(ignore, ignore);
    throw new InvalidArgumentError('On SQLite, `onConnect` must be synchronous.');
  } catch (error) {
    handle.close();
    throw error;
  }
}

function upgrade(connections: Connections, apply: boolean, insist?: boolean): Promise<void> {
  const onWriter = <T>(work: (writer: Connection) => T) =>
    connections.whenFree(() => work(connections.writer));
  const find = (table: string): string =>
    `select count(*) from sqlite_master where name = '${table}'`;
  return migrate(
    {
      version: (journal) =>
        onWriter(
          (writer) => numberFrom(writer, find(journal)) && numberFrom(writer, lastEntryOf(journal)),
        ),
      execute: (sql) => onWriter((writer) => writer.handle.exec(sql)),
      async exclusively(work) {
        const tx = await begin(connections, sqliteDialect({}), false);
        try {
          await work();
          await tx.commit();
        } finally {
          await tx.rollback();
        }
      },
    },
    MIGRATIONS,
    apply,
    insist,
  );
}

function numberFrom(connection: Connection, sql: string): number {
  return Number((connection.prepareRaw(sql).get() as unknown[])[0]);
}
