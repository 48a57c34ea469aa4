// pg ships no types, so the public API spells out the parts that it takes and hands over.

/** A `pg.Pool`. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** A `pg.PoolClient`. Annotate `onConnect`'s parameter with that type to get all of it. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: Record<string, unknown>[] }>;
}
