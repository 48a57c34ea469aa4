import type { Handle, Statement } from './driver.js';

const MAX_CACHED_STATEMENTS = 256;
const MAX_CACHED_SQL_LENGTH = 20_000;

/** One driver's handle, with a bounded cache of its prepared statements. */
export class Connection {
  readonly #objects = new Map<string, Statement>();
  readonly #arrays = new Map<string, Statement>();
  readonly #exact = new Map<string, Statement>();

  constructor(readonly handle: Handle) {}

  /** A statement that gives each row as an object, or gives no rows. */
  prepare(sql: string): Statement {
    return this.#objects.get(sql) ?? remember(this.#objects, sql, this.handle.prepare(sql));
  }

  /** A statement that gives each row as an array. */
  prepareRaw(sql: string): Statement {
    return this.#arrays.get(sql) ?? remember(this.#arrays, sql, this.handle.prepare(sql).raw());
  }

  /** The same, with each integer as a bigint, which is how Drizzle 1.0 reads for its columns. */
  prepareExact(sql: string): Statement {
    return (
      this.#exact.get(sql) ??
      remember(this.#exact, sql, this.handle.prepare(sql).raw().safeIntegers())
    );
  }
}

function remember(cache: Map<string, Statement>, sql: string, statement: Statement): Statement {
  // Many pragmas take effect when they are prepared, not when they are run.
  if (sql.length > MAX_CACHED_SQL_LENGTH || /^\s*pragma/i.test(sql)) return statement;
  if (cache.size >= MAX_CACHED_STATEMENTS) cache.delete(cache.keys().next().value as string);
  cache.set(sql, statement);
  return statement;
}
