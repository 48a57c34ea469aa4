import { D1Transaction, drizzle } from 'drizzle-orm/d1';
import type * as core from 'drizzle-orm/sqlite-core';
import type { Router } from '../port.js';
import {
  codecsWith,
  IS_DRIZZLE_1,
  partsOf,
  withMigratorTransaction,
  withNumbersFromExpressions,
  withoutErrorWrapping,
} from '../sql/drizzle-internals.js';
import { type ByDrizzle, configOf, type DrizzleOptions } from '../sql/drizzle-options.js';
import { withNestedUnits, withoutSnapshots } from '../sql/routed-db.js';
import { kindOf } from '../sql/statement-kind.js';
import type { Connection } from './connection.js';
import type { Statement } from './driver.js';
import type { RunResult } from './driver-types.js';
import { GRAMMAR } from './grammar.js';
import { NORMALIZERS } from './values.js';

/* eslint-disable @typescript-eslint/ban-ts-comment -- as documentation, they reach the declarations */
/** @ts-ignore: only Drizzle 0.45 has it. */
type Before1<S extends Record<string, unknown>> = core.BaseSQLiteDatabase<'async', RunResult, S>;
/** @ts-ignore: only Drizzle 1.0 has it. */
type From1<S> = core.SQLiteAsyncDatabase<'async', RunResult, S>;
/* eslint-enable @typescript-eslint/ban-ts-comment */

/** `uow.db` on SQLite: Drizzle's asynchronous database, with better-sqlite3's results. */
export type SqliteDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  ByDrizzle<Before1<Schema>, From1<Schema>>;

/** Set while Drizzle's `get` starts its statement, for which its D1 driver would read every row. */
let wantsOneRow = false;

/** Drizzle's driver for D1 is the one that is asynchronous and keeps the names of columns. */
export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  options: DrizzleOptions<Schema>,
): SqliteDatabase<Schema> {
  const db = drizzleOn(options, clientOn(router));
  withoutErrorWrapping(db, adapt);
  withNumbersFromExpressions(db);
  withNestedUnits(
    db,
    withoutSnapshots(router),
    (inner) => new D1Transaction('async', ...partsOf(db, clientOn(inner))),
  );
  withMigratorTransaction(db, (work) => router.transaction(() => work(db as never), {}));
  Reflect.deleteProperty(db, '$client');
  return db as SqliteDatabase<Schema>;
}

export function drizzleOn(options: DrizzleOptions<unknown>, client: object = {}): object {
  const config = configOf(options);
  if (IS_DRIZZLE_1)
    Object.assign(config, { codecs: codecsWith(drizzle({} as never), NORMALIZERS) });
  return drizzle(client as never, config);
}

function clientOn(router: Router): object {
  return { prepare: (sql: string) => new UnboundStatement(router, sql) };
}

class UnboundStatement {
  /** Whether its rows go to the columns of Drizzle 1.0. */
  exact = false;

  constructor(
    private readonly router: Router,
    private readonly sql: string,
  ) {}

  bind(...params: unknown[]): BoundStatement {
    return new BoundStatement(this.router, this.sql, params, this.exact);
  }
}

/** The methods of D1's statement. */
class BoundStatement {
  readonly #oneRow = wantsOneRow;

  constructor(
    private readonly router: Router,
    private readonly sql: string,
    private readonly params: unknown[],
    private readonly exact: boolean,
  ) {
    // Not for the statements of an `onBegin` that this one sets off.
    wantsOneRow = false;
  }

  run(): Promise<unknown> {
    return this.#send((connection) => connection.prepare(this.sql).run(...this.params));
  }

  all(): Promise<unknown> {
    return this.#send((connection) => ({ results: this.#rows(connection.prepare(this.sql)) }));
  }

  first(): Promise<unknown> {
    return this.#send((connection) => this.#rows(connection.prepare(this.sql))[0]);
  }

  raw(): Promise<unknown> {
    return this.#send((connection) =>
      this.#rows(this.exact ? connection.prepareExact(this.sql) : connection.prepareRaw(this.sql)),
    );
  }

  /**
   * A driver's `get` ignores what goes wrong after the first row. That is when a write with
   * RETURNING commits, so a deferred foreign key or a full disk would lose the row in silence.
   */
  #rows(statement: Statement): unknown[] {
    if (!this.#oneRow || !(statement.readonly ?? kindOf(this.sql, GRAMMAR) === 'read'))
      return statement.all(...this.params);
    const row = statement.get(...this.params);
    return row === undefined ? [] : [row];
  }

  async #send(call: (connection: Connection) => unknown): Promise<unknown> {
    const writes = kindOf(this.sql, GRAMMAR) !== 'read';
    return await this.router.statement(writes, (session) => session.native(writes, call));
  }
}

function adapt(prepared: { get: unknown; mapper?: unknown; stmt: UnboundStatement }): void {
  prepared.get = getOneRow;
  if (IS_DRIZZLE_1 && prepared.mapper) prepared.stmt.exact = true;
}

function getOneRow(this: object, values: unknown): unknown {
  const { get } = Object.getPrototypeOf(this) as { get: typeof getOneRow };
  wantsOneRow = true;
  try {
    return get.call(this, values);
  } finally {
    wantsOneRow = false;
  }
}
