import { existsSync, realpathSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import BetterSqlite3 from 'better-sqlite3';
import { ReadOnlyError } from '../../support/errors.js';
import { DEFAULT_LOCK_TIMEOUT } from '../../support/options.js';
import type { Backend } from '../port.js';
import { type Inspection, versionIn } from '../sql/inspection.js';
import { assertKnown, FORMAT_JOURNAL } from '../sql/migrations.js';
import { SqlSession } from '../sql/session.js';
import { defineStore } from '../store.js';
import type { Connection } from './connection.js';
import { Connections } from './connections.js';
import { sqliteDialect } from './dialect.js';
import { sqlite } from './store.js';

export const inspection: Inspection = {
  store: (path, access) =>
    access === 'read'
      ? defineStore('sqlite', () => untouchingBackend(path))
      : sqlite(path, { migrate: access === 'migrate' }),
  rows: (session, sql, params) =>
    session.native(
      false,
      (connection: Connection) => connection.prepareRaw(sql).all(...params) as unknown[][],
    ),
  metadataSearch: 'position > ? and position <= ? and instr(metadata, ?) > 0',
};

/** Reads a file and leaves it as it is. The store itself would create it, or switch it to WAL. */
function untouchingBackend(path: string): Backend {
  const connections = new Connections(() => openToRead(path), DEFAULT_LOCK_TIMEOUT);
  const dialect = sqliteDialect({});
  const session = new SqlSession(dialect, {
    // SQLite answers at once, and Ctrl-C is heard only when the event loop turns.
    async use(writes, work) {
      await setImmediate();
      return connections.use(writes, work);
    },
  });
  return {
    singleWriter: true,
    connections: Infinity,
    lockTimeout: DEFAULT_LOCK_TIMEOUT,
    direct: session,
    control: session,
    onBegin: undefined,
    async open() {
      assertKnown(await versionIn(FORMAT_JOURNAL, inspection, session));
    },
    createDb: (router) => dialect.createDb(router),
    begin() {
      throw new ReadOnlyError('This database was opened for reading.');
    },
    async head() {
      const [row] = await inspection.rows(
        session,
        'select max(position) from aftercommit_events',
        [],
      );
      return { position: Number(row?.[0]), complete: true };
    },
    close() {
      connections.close();
      return Promise.resolve();
    },
  };
}

function openToRead(path: string): BetterSqlite3.Database {
  // A writable handle would fold a journal that it finds into the file. A read-only one cannot
  // remove the empty WAL files that it makes itself, so it is used only when there is a journal.
  const file = realpathSync(path);
  const readonly = existsSync(`${file}-wal`) || existsSync(`${file}-journal`);
  const handle = new BetterSqlite3(file, { fileMustExist: true, readonly, timeout: 0 });
  handle.pragma('query_only = ON');
  return handle;
}
