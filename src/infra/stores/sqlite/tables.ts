import { type Column, type SQL, sql } from 'drizzle-orm';
import type { Awaitable } from '../../support/async.js';
import type {
  AppTable,
  AppTables,
  Cell,
  IncomingReference,
  Shape,
  Written,
} from '../app-tables.js';
import { cannotGenerate } from '../column-defaults.js';
import type { Link, SqlStoreOptions } from '../sql/dialect.js';
import { conventionsOf, IS_DRIZZLE_1 } from '../sql/drizzle-internals.js';
import { type CatalogEntry, isGenerator } from '../sql/tables/catalog.js';
import { type Statement, Statements } from '../sql/tables/statements.js';
import { unquote } from '../sql/tables/syntax.js';
import { SqlTables, TableMemory } from '../sql/tables/tables.js';
import { describe, generatorOf, referencesTo } from './catalog.js';
import { drizzleOn } from './drizzle.js';
import type { Connection } from './connection.js';
import type { Driver } from './driver.js';
import { selected } from './values.js';

export function sqliteTables(
  options: SqlStoreOptions<unknown> & Pick<Driver, 'cutsText'>,
): (link: Link<Connection>) => AppTables {
  const syntax = {
    ...conventionsOf(drizzleOn({ casing: options.casing })),
    selected: (column: Column, name: string) => selected(column, name, options.cutsText === true),
    placeholder: () => '?',
    hasArrays: false,
    // A writing transaction already shuts out every other writer.
    forUpdate: '',
    asForAnUpdate: '',
    keepGivenIds: '',
    hasReturning: true,
  };
  const memory = new TableMemory(new Statements(syntax), options);
  const lastIds = new Map<string, bigint>();
  return (link) => new SqliteTables(link, memory, lastIds);
}

class SqliteTables extends SqlTables<Connection> {
  readonly writesRowByRow = true;

  /** @param lastIds By table. A rollback takes a reservation back, but its id may be in use. */
  constructor(
    link: Link<Connection>,
    memory: TableMemory,
    private readonly lastIds: Map<string, bigint>,
  ) {
    super(link, memory);
  }

  /** On SQLite, Drizzle sends the schema's default, whether or not the table has it. */
  override initialCell(column: Column): Cell {
    const declared = column.default ?? undefined;
    return declared === undefined ? super.initialCell(column) : this.encode(column, declared);
  }

  /** Row by row: with no round trips to save, a prepared statement is the fastest way. */
  write(shape: Shape, rows: readonly (readonly Cell[])[]): Awaitable<Written> {
    return this.link.use(true, (connection) => {
      const returned: Cell[][] = [];
      const hits = rows.map((cells) => {
        const statement = this.statements.write(shape, cells);
        this.log(statement);
        if (shape.kind !== 'lock' && shape.returning.length === 0)
          return connection.prepare(statement.text).run(...statement.params).changes;
        const found = this.rows(connection, statement);
        returned.push(found[0] ?? []);
        return found.length;
      });
      return { hits, returned };
    });
  }

  referencesTo(table: AppTable): Awaitable<IncomingReference[]> {
    return this.link.use(false, (connection) => referencesTo(connection, this.#nameOf(table)));
  }

  async nextId(root: AppTable, expression: SQL | undefined): Promise<Cell> {
    if (expression) return this.evaluate(expression);
    const { rowId, initial } = await this.link.use(false, (connection) =>
      generatorOf(connection, this.#nameOf(root), this.columnName(root, root.link)),
    );
    if (isGenerator(initial)) return this.evaluate(sql.raw(initial));
    if (!rowId) throw cannotGenerate(root);
    if (rowId === 'autoincrement')
      return this.link.use(true, (connection) => this.#reserve(connection, root));
    throw cannotGenerate(
      root,
      'is a plain row id, which SQLite would give to the next insert too',
      'Declare it with AUTOINCREMENT',
    );
  }

  protected rows(connection: Connection, { text, params }: Statement): Cell[][] {
    const statement = IS_DRIZZLE_1 ? connection.prepareExact(text) : connection.prepareRaw(text);
    return statement.all(...params) as Cell[][];
  }

  /** On Drizzle 1.0 every loaded integer is a bigint, which a logger's `JSON.stringify` would refuse. */
  protected override log(statement: Statement): void {
    if (!this.memory.logger) return;
    const params = statement.params.map((cell) =>
      typeof cell === 'bigint' && Number.isSafeInteger(Number(cell)) ? Number(cell) : cell,
    );
    super.log({ ...statement, params });
  }

  protected describe(connection: Connection, name: string): CatalogEntry {
    return describe(connection, unquote(name).join());
  }

  /** Raises the counter that AUTOINCREMENT goes on from. */
  #reserve(connection: Connection, root: AppTable): string {
    const name = this.#nameOf(root);
    const { table, columns } = this.statements.names(root);
    // The table has no counter before its first insert.
    connection
      .prepare(
        `insert into sqlite_sequence select name, 0 from sqlite_master
         where type = 'table' and name = ? collate nocase and name not in (select name from sqlite_sequence)`,
      )
      .run(name);
    const [[id]] = connection
      .prepareRaw(
        `update sqlite_sequence
         set seq = 1 + max(seq, ?, (select coalesce(max(${columns[root.link] ?? ''}), 0) from ${table}))
         where name = ? collate nocase returning cast(seq as text)`,
      )
      .all(this.lastIds.get(name) ?? 0n, name) as [[string]];
    this.lastIds.set(name, BigInt(id));
    return id;
  }

  #nameOf(table: AppTable): string {
    return unquote(this.statements.names(table).table).join();
  }
}
