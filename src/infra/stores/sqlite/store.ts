import { resolve } from 'node:path';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { ignore, isPromise } from '../../support/async.js';
import { DatabaseError } from '../../support/errors.js';
import { checkOneOf } from '../../support/options.js';
import { BOOKKEEPING, partyOf, perParty } from '../parties.js';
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
import type { Driver, Handle } from './driver.js';
import type { SqliteDatabase } from './drizzle.js';
import { isBusy } from './errors.js';
import { MIGRATIONS } from './migrations.generated.js';
import { leaveFile, useFile } from './one-driver.js';
import { ScratchFile } from './scratch-file.js';
import { begin } from './transaction.js';
import { HEAD, headOf } from './head.js';

/** The options of a store on SQLite, whatever its driver. */
export interface FileOptions<
  Schema extends Record<string, unknown>,
> extends SqlStoreOptions<Schema> {
  /** `normal` is faster, but a power cut can then lose commits that handlers have announced. */
  readonly synchronous?: 'full' | 'extra' | 'normal';
  /** Runs first in each transaction. With it, units begin at their first load and share no commits. */
  readonly onBegin?: (db: SqliteDatabase<Schema>, info: TransactionInfo) => unknown;
}

type Options<Schema extends Record<string, unknown>> = FileOptions<Schema> & {
  onConnect?(connection: never): unknown;
};

/** @param what Names the function that the application called. */
export function sqliteStore<Schema extends Record<string, unknown>>(
  what: string,
  driver: Driver,
  path: string,
  options: Options<Schema>,
): Store<SqliteDatabase<Schema>> {
  if (typeof path !== 'string' || path.trim() === '') {
    throw new InvalidArgumentError(`${what} needs the path of a file, or ':memory:'.`);
  }
  // The text stays out of the message, because a server's URL holds its password.
  if (/^(?:file:|\w{2,}:\/\/)/i.test(path)) {
    throw new InvalidArgumentError(`${what} takes the path of a file, not a URL such as 'file:'.`);
  }
  const lockTimeout = checkStoreOptions(what, options, ['synchronous']);
  checkOneOf('synchronous', options.synchronous, ['full', 'extra', 'normal']);
  // Now, because readers are opened later, when the working directory may have changed.
  const file = path === ':memory:' ? undefined : resolve(path);
  return defineStore('sqlite', () => sqliteBackend(what, driver, file, options, lockTimeout));
}

function sqliteBackend<Schema extends Record<string, unknown>>(
  what: string,
  driver: Driver,
  file: string | undefined,
  options: Options<Schema>,
  lockTimeout: number,
): Backend<SqliteDatabase<Schema>> {
  const scratch = new ScratchFile();
  const synchronous = file === undefined ? 'off' : (options.synchronous ?? 'full');
  const connections: Connections = new Connections(() => {
    if (file !== undefined) useFile(connections, file, what);
    return openHandle(driver, file ?? scratch.path, synchronous, (own) => options.onConnect?.(own));
  }, lockTimeout);
  const settings = { ...options, cutsText: driver.cutsText };
  const dialect = sqliteDialect(settings);
  const crowded = (): boolean => connections.crowded;
  const directFor = perParty(
    (party) => new SharedReadsSession(dialect, connections.linkFor(party), crowded),
  );
  return {
    singleWriter: true,
    connections: Infinity,
    lockTimeout,
    direct: new SharedReadsSession(dialect, connections, crowded),
    directFor,
    control: directFor(BOOKKEEPING),
    onBegin: options.onBegin,
    open: (insist) => upgrade(connections, options.migrate !== false, insist),
    createDb: (router) => dialect.createDb(router),
    begin: (how) => begin(connections, dialect, how.readOnly === true, partyOf(how)),
    head: ({ landmark = 0 } = {}) =>
      connections.use(false, (connection) =>
        headOf(connection.prepareRaw(HEAD).get(landmark) as unknown[]),
      ),
    close() {
      connections.close();
      leaveFile(connections);
      scratch.remove();
      return Promise.resolve();
    },
  };
}

function openHandle(
  driver: Driver,
  path: string,
  synchronous: string,
  onConnect: (connection: never) => unknown,
): Handle {
  let handle: Handle | undefined;
  try {
    handle = driver(path);
    handle.exec('pragma journal_mode = WAL');
    handle.exec(`pragma synchronous = ${synchronous}`);
    // On macOS, a plain fsync stops at the drive's cache.
    if (synchronous === 'full' || synchronous === 'extra') handle.exec('pragma fullfsync = ON');
    handle.exec('pragma foreign_keys = ON');
    // A checkpoint costs three syncs. This many pages still fit one table of the WAL's index.
    handle.exec('pragma wal_autocheckpoint = 4000');
  } catch (cause) {
    handle?.close();
    if (isBusy(cause)) throw cause;
    throw new DatabaseError(`Cannot open ${quote(path)}: ${(cause as Error).message}`, { cause });
  }
  try {
    const prepared = onConnect((handle.inner ?? handle) as never);
    handle.assertSound?.();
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
