import { existsSync, realpathSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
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
import type { Driver, Handle } from './driver.js';
import { sqliteStore } from './store.js';
import { HEAD, headOf } from './head.js';

export function inspectionOn(driver: Driver): Inspection {
  const inspection: Inspection = {
    store: (path, access) =>
      access === 'read'
        ? defineStore('sqlite', () => untouchingBackend(inspection, () => openToRead(driver, path)))
        : sqliteStore('SQLite', driver, path, { migrate: access === 'migrate' }),
    rows: (session, sql, params) =>
      session.native(
        false,
        (connection: Connection) => connection.prepareRaw(sql).all(...params) as unknown[][],
      ),
  };
  return inspection;
}

/** Reads a file and leaves it as it is. The store itself would create it, or switch it to WAL. */
function untouchingBackend(inspection: Inspection, open: () => Handle): Backend {
  const connections = new Connections(open, DEFAULT_LOCK_TIMEOUT);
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
    head: async ({ landmark = 0 } = {}) =>
      headOf((await inspection.rows(session, HEAD, [landmark]))[0]),
    close() {
      connections.close();
      return Promise.resolve();
    },
  };
}

function openToRead(driver: Driver, path: string): Handle {
  // A writable handle would fold a journal that it finds into the file. A read-only one cannot
  // remove the empty WAL files that it makes itself, so it is used only when there is a journal.
  const file = realpathSync(path);
  const readonly = existsSync(`${file}-wal`) || existsSync(`${file}-journal`);
  const handle = driver(file, { fileMustExist: true, readonly });
  handle.exec('pragma query_only = ON');
  return handle;
}
