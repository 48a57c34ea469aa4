import { and, type Column, eq, isNull, type SQL, type Table } from 'drizzle-orm';
import {
  type AppRow,
  type AppTables,
  columnOf,
  type OwnedTable,
  type RootQuery,
  type RootTable,
  type VersionedChild,
} from '../app-tables.js';
import type { TableDialect } from './dialect.js';
import { chunks } from './record-sql.js';

/** SQLite's limit, the lowest of the three. */
const MAX_PARAMETERS = 32_766;

/** The part of Drizzle's builders that is spelt the same in every dialect. */
interface Builders {
  select(fields?: object): { from(table: Table): Select };
  insert(table: Table): { values(rows: AppRow[]): PromiseLike<unknown> };
  update(table: Table): { set(values: AppRow): Filtered };
  delete(table: Table): Filtered;
}

interface Select extends PromiseLike<AppRow[]> {
  leftJoin(table: Table, on: SQL): Select;
  where(condition: SQL | undefined): Select;
  orderBy(...terms: (SQL | Column)[]): Select;
  limit(count: number): Select;
  for(strength: 'update'): Select;
}

interface Filtered {
  where(condition: SQL | undefined): PromiseLike<unknown>;
}

/** Mapped aggregates through Drizzle, so that column types and defaults work as they do elsewhere. */
export class SqlTables<Db> implements AppTables {
  readonly #builders: Builders;

  constructor(
    private readonly db: Db,
    private readonly dialect: TableDialect<Db>,
  ) {
    this.#builders = db as Builders;
  }

  async roots(
    root: RootTable,
    { ids, condition, orderBy = [], limit, lock }: RootQuery,
  ): Promise<AppRow[]> {
    let query = this.#builders
      .select()
      .from(root.table)
      .where(and(ids && this.#among(root, ids), condition))
      .orderBy(...orderBy, columnOf(root, root.owner));
    if (limit !== undefined) query = query.limit(limit);
    return lock && this.dialect.locksRows ? query.for('update') : query;
  }

  async children(
    root: RootTable,
    child: OwnedTable,
    ids: readonly unknown[],
  ): Promise<VersionedChild[]> {
    const id = columnOf(root, root.owner);
    const owner = columnOf(child, child.owner);
    // Drizzle gives null for a joined row whose first column is null, so the owner goes first.
    const row = { [child.owner]: owner, ...child.columns };
    const rows = await this.#builders
      .select({ id, version: columnOf(root, root.version), row })
      .from(root.table)
      .leftJoin(child.table, eq(owner, id))
      .where(this.#among(root, ids))
      .orderBy(...child.order.map((name) => columnOf(child, name)));
    return rows as unknown as VersionedChild[];
  }

  insertRoot(root: RootTable, row: AppRow): Promise<boolean> {
    const exists = async (): Promise<boolean> =>
      (await this.roots(root, { ids: [row[root.owner]], lock: true })).length > 0;
    return this.dialect.insertNew(this.db, root.table, columnOf(root, root.owner), row, exists);
  }

  async insert({ table, columns }: OwnedTable, rows: readonly AppRow[]): Promise<void> {
    const maxRows = Math.min(500, Math.floor(MAX_PARAMETERS / Object.keys(columns).length));
    for (const chunk of chunks(rows, maxRows)) await this.#builders.insert(table).values(chunk);
  }

  async update(table: OwnedTable, match: AppRow, set: AppRow): Promise<number> {
    const result = await this.#builders.update(table.table).set(set).where(matching(table, match));
    return this.dialect.changedRows(result);
  }

  async delete(table: OwnedTable, match: AppRow): Promise<number> {
    const result = await this.#builders.delete(table.table).where(matching(table, match));
    return this.dialect.changedRows(result);
  }

  #among(root: RootTable, ids: readonly unknown[]): SQL {
    const id = columnOf(root, root.owner);
    return ids.length === 1 ? eq(id, ids[0]) : this.dialect.among(id, ids);
  }
}

function matching(table: OwnedTable, match: AppRow): SQL | undefined {
  return and(
    ...Object.entries(match).map(([name, value]) =>
      value === null ? isNull(columnOf(table, name)) : eq(columnOf(table, name), value),
    ),
  );
}
