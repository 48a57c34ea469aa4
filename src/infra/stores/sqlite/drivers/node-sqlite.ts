import { InvalidArgumentError } from '../../../../domain/errors.js';
import type { Store } from '../../store.js';
import type { Driver } from '../driver.js';
import type { NodeSqliteConnection } from '../driver-types.js';
import type { SqliteDatabase } from '../drizzle.js';
import { type FileOptions, sqliteStore } from '../store.js';
import { cutsTextAtNul, NodeHandle, type NodeSqlite } from './node-handle.js';

export interface NodeSqliteOptions<
  Schema extends Record<string, unknown>,
> extends FileOptions<Schema> {
  /** Prepares each connection (pragmas, functions, extensions). It must be synchronous. */
  onConnect?(connection: NodeSqliteConnection): unknown;
}

/** Nothing on a runtime that lacks it, or has it from before it could give rows as arrays. */
export function loadDriver(): Driver | undefined {
  // Not imported, so that this module loads everywhere and no bundler looks for that one.
  const runtime = process as { getBuiltinModule?(name: string): unknown };
  const builtIn = runtime.getBuiltinModule?.('node:sqlite') as NodeSqlite | undefined;
  if (!builtIn?.StatementSync?.prototype.setReturnArrays) return undefined;
  // The permission model forbids even asking for extensions.
  const allowExtension = !('permission' in process);
  const cutsText = cutsTextAtNul(builtIn);
  const open: Driver = (path, how) =>
    new NodeHandle(
      new builtIn.DatabaseSync(path, { readOnly: how?.readonly ?? false, allowExtension }),
      cutsText,
    );
  return Object.assign(open, { cutsText });
}

/** As `sqlite()`, on the SQLite that is built into Node, so that nothing has to be compiled. */
export function nodeSqlite<Schema extends Record<string, unknown> = Record<string, never>>(
  path: string,
  options: NodeSqliteOptions<Schema> = {},
): Store<SqliteDatabase<Schema>> {
  const driver = loadDriver();
  if (driver) return sqliteStore('nodeSqlite()', driver, path, options);
  throw new InvalidArgumentError(
    `nodeSqlite() needs node:sqlite as Node has it from 22.16 on, which this runtime (Node ${process.versions.node}) ` +
      "lacks. Upgrade it, or install better-sqlite3 and use sqlite() from 'aftercommit/sqlite'.",
  );
}
