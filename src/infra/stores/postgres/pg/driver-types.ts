// pg ships no types, so the public API spells out the parts that it takes and hands over.
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';

/** What `uow.db` and the `tx` of its transactions have in common on PostgreSQL. */
export type PostgresDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  NodePgDatabase<Schema>;

/** `uow.db` on PostgreSQL. */
export interface PostgresDatabaseWithClient<
  Schema extends Record<string, unknown> = Record<string, never>,
> extends NodePgDatabase<Schema> {
  /** Runs plain SQL in the caller's transaction. It is always there; as optional, it lets any Drizzle database fit. */
  readonly $client?: PostgresQueries;
}

/** A `pg.Pool`. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** A `pg.PoolClient`. Annotate `onConnect`'s parameter with that type to get all of it. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: Record<string, unknown>[] }>;
}

/** The `query` of a `pg.Pool`. */
export interface PostgresQueries {
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- as in pg
  query<Row extends object = Record<string, unknown>>(
    query: string | { text: string; values?: unknown[]; name?: string; rowMode?: 'array' },
    values?: unknown[],
  ): Promise<{ rows: Row[]; rowCount: number | null; command: string }>;
}
