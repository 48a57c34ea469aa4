// The drivers' types may not be installed, so the public API spells out the parts that it hands over.

export interface RunResult {
  changes: number;
  lastInsertRowid: number | bigint;
}

/** A better-sqlite3 `Database`. Annotate `onConnect`'s parameter with that type to get all of it. */
export interface SqliteConnection {
  pragma(source: string, options?: { simple?: boolean }): unknown;
  exec(sql: string): unknown;
  prepare(sql: string): {
    run(...params: unknown[]): RunResult;
    get(...params: unknown[]): unknown;
    all(...params: unknown[]): unknown[];
  };
  function(name: string, implementation: (...params: never[]) => unknown): unknown;
  function(name: string, options: object, implementation: (...params: never[]) => unknown): unknown;
  aggregate(name: string, options: object): unknown;
  loadExtension(path: string): unknown;
}

/** A `DatabaseSync` of node:sqlite. Annotate `onConnect`'s parameter with that type to get all of it. */
export interface NodeSqliteConnection {
  exec(sql: string): unknown;
  prepare(sql: string): {
    run(...params: never[]): unknown;
    get(...params: never[]): unknown;
    all(...params: never[]): unknown[];
  };
  function(
    name: string,
    implementation: (...params: never[]) => null | number | bigint | string | Uint8Array,
  ): unknown;
  loadExtension(path: string): unknown;
}
