import type { Column, SQL, Table } from 'drizzle-orm';
import type { Awaitable } from '../support/async.js';

/** A row of an application's table, keyed by Drizzle's property names. */
export type AppRow = Record<string, unknown>;

/** A table that holds part of a mapped aggregate. */
export interface OwnedTable {
  readonly table: Table;
  readonly columns: Readonly<Record<string, Column>>;
  /** The property that holds the aggregate's id. */
  readonly owner: string;
  /** The properties that tell one aggregate's rows apart; none for a root table. */
  readonly key: readonly string[];
  /** The properties that one aggregate's rows are loaded in order of. */
  readonly order: readonly string[];
}

export interface RootTable extends OwnedTable {
  readonly version: string;
}

export interface RootQuery {
  readonly ids?: readonly unknown[];
  readonly condition?: SQL | undefined;
  readonly orderBy?: readonly (SQL | Column)[];
  readonly limit?: number | undefined;
  readonly lock?: boolean;
}

/** A child row with the version that its root had in the same statement; null if it has none. */
export interface VersionedChild {
  readonly id: unknown;
  readonly version: unknown;
  readonly row: AppRow | null;
}

/** Access to the tables of mapped aggregates. A `match` always names the owner. */
export interface AppTables {
  roots(root: RootTable, query: RootQuery): Awaitable<AppRow[]>;
  children(
    root: RootTable,
    child: OwnedTable,
    ids: readonly unknown[],
  ): Awaitable<VersionedChild[]>;
  /** False if the id is taken; the transaction goes on. */
  insertRoot(root: RootTable, row: AppRow): Awaitable<boolean>;
  insert(table: OwnedTable, rows: readonly AppRow[]): Awaitable<void>;
  update(table: OwnedTable, match: AppRow, set: AppRow): Awaitable<number>;
  delete(table: OwnedTable, match: AppRow): Awaitable<number>;
}

export function columnOf(table: OwnedTable, property: string): Column {
  return table.columns[property] as Column;
}
