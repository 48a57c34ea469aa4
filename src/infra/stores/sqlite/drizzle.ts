import * as orm from 'drizzle-orm';
import {
  BaseSQLiteDatabase,
  type PreparedQueryConfig,
  type SelectedFieldsOrdered,
  SQLiteAsyncDialect,
  type SQLiteExecuteMethod,
  SQLitePreparedQuery,
  SQLiteSession,
  SQLiteTransaction,
} from 'drizzle-orm/sqlite-core';
import type { Router } from '../port.js';
import { withNestedUnits } from '../sql/routed-db.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { type Grammar, kindOf } from '../sql/statement-kind.js';
import type { Connection, Statement } from './connection.js';
import type { RunResult } from './driver-types.js';

/** `uow.db` on SQLite: Drizzle's asynchronous database, with better-sqlite3's results. */
export type SqliteDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  BaseSQLiteDatabase<'async', RunResult, Schema>;

const OPAQUE = /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|--[^\n]*|\/\*.*?\*\//gs;
const GRAMMAR: Grammar = {
  blank: (sql) => sql.replace(OPAQUE, ' '),
  compound: /^(?:explain\s+(?:query\s+plan\s+)?)?create\s+(?:temp(?:orary)?\s+)?trigger\b/,
  bodyEnd: /^end\b/,
};

type Values = Record<string, unknown> | undefined;
type RowMapper = (rows: unknown[][]) => unknown;

// Exported for Drizzle's own drivers, but left out of its type declarations.
const { mapResultRow } = orm as unknown as {
  mapResultRow: (fields: SelectedFieldsOrdered, row: unknown[], notNullable: unknown) => unknown;
};

export function createDb<Schema extends Record<string, unknown>>(
  router: Router,
  { schema, casing, logger }: SqlStoreOptions<Schema>,
): SqliteDatabase<Schema> {
  const dialect = new SQLiteAsyncDialect({ casing });
  const log = logger === true ? new orm.DefaultLogger() : logger || undefined;
  const sessionOn = (to: Router): RoutedSession => new RoutedSession(dialect, to, log);
  const config =
    schema && orm.extractTablesRelationalConfig(schema, orm.createTableRelationsHelpers);
  const relational = config && {
    fullSchema: schema,
    schema: config.tables,
    tableNamesMap: config.tableNamesMap,
  };
  const db = new BaseSQLiteDatabase('async', dialect, sessionOn(router), relational as never);
  const txOn = (inner: Router): object =>
    new RoutedTransaction('async', dialect, sessionOn(inner), relational as never);
  return withNestedUnits(db, router, txOn) as unknown as SqliteDatabase<Schema>;
}

/** Drizzle has no such class for an asynchronous better-sqlite3. It is given its `transaction` later. */
class RoutedTransaction extends SQLiteTransaction<
  'async',
  RunResult,
  Record<string, never>,
  Record<string, never>
> {}

/** Drizzle's better-sqlite3 session is synchronous, and its proxy session loses column names. */
class RoutedSession extends SQLiteSession<
  'async',
  RunResult,
  Record<string, never>,
  Record<string, never>
> {
  constructor(
    dialect: SQLiteAsyncDialect,
    readonly router: Router,
    readonly logger: orm.Logger | undefined,
  ) {
    super(dialect);
  }

  prepareQuery(
    query: orm.Query,
    fields: SelectedFieldsOrdered | undefined,
    method: SQLiteExecuteMethod,
    arrayMode: boolean,
    mapRows?: RowMapper,
  ): RoutedQuery {
    return new RoutedQuery(this, query, method, fields, arrayMode, mapRows);
  }

  /** For Drizzle's migrator, which goes to the session and not to `db.transaction`. */
  transaction<T>(work: (tx: never) => Promise<T>): Promise<T> {
    return this.router.transaction(() => work(this as never), {});
  }
}

class RoutedQuery extends SQLitePreparedQuery<PreparedQueryConfig & { type: 'async' }> {
  /** Set by Drizzle's select builder. */
  declare joinsNotNullableMap: unknown;

  constructor(
    private readonly session: RoutedSession,
    query: orm.Query,
    method: SQLiteExecuteMethod,
    private readonly fields: SelectedFieldsOrdered | undefined,
    private readonly arrayMode: boolean,
    private readonly mapRows: RowMapper | undefined,
  ) {
    super('async', method, query);
  }

  run(values?: Values): Promise<unknown> {
    return this.#send(values, (connection, sql, params) => connection.prepare(sql).run(...params));
  }

  all(values?: Values): Promise<unknown> {
    const { fields, mapRows } = this;
    return this.#send(values, (connection, sql, params) => {
      if (!fields && !mapRows) return connection.prepare(sql).all(...params);
      const rows = connection.prepareRaw(sql).all(...params) as unknown[][];
      return mapRows ? mapRows(rows) : rows.map((row) => this.#mapRow(row));
    });
  }

  get(values?: Values): Promise<unknown> {
    const { fields, mapRows } = this;
    return this.#send(values, (connection, sql, params) => {
      if (!fields && !mapRows) return firstRow(connection.prepare(sql), params);
      const row = firstRow(connection.prepareRaw(sql), params) as unknown[] | undefined;
      return row && (mapRows ? mapRows([row]) : this.#mapRow(row));
    });
  }

  values(values?: Values): Promise<unknown> {
    return this.#send(values, (connection, sql, params) =>
      connection.prepareRaw(sql).all(...params),
    );
  }

  isResponseInArrayMode(): boolean {
    return this.arrayMode;
  }

  #mapRow(row: unknown[]): unknown {
    return mapResultRow(this.fields ?? [], row, this.joinsNotNullableMap);
  }

  async #send(
    values: Values,
    call: (connection: Connection, sql: string, params: unknown[]) => unknown,
  ): Promise<unknown> {
    const { sql } = this.query;
    const params = orm.fillPlaceholders(this.query.params, values ?? {});
    const writes = kindOf(sql, GRAMMAR) !== 'read';
    this.session.logger?.logQuery(sql, params);
    return await this.session.router.statement(writes, (session) =>
      session.native(writes, (connection: Connection) => call(connection, sql, params)),
    );
  }
}

/**
 * better-sqlite3's `get` ignores what goes wrong after the first row. That is when a write with
 * RETURNING commits, so a deferred foreign key or a full disk would lose the row in silence.
 */
function firstRow(statement: Statement, params: unknown[]): unknown {
  return statement.readonly ? statement.get(...params) : statement.all(...params)[0];
}
