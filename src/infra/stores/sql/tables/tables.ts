import { type Column, DefaultLogger, type Logger, type SQL, type Table } from 'drizzle-orm';
import type { Awaitable } from '../../../support/async.js';
import type {
  AppTable,
  AppTables,
  Cell,
  Constraints,
  IncomingReference,
  Need,
  RowQuery,
  Shape,
  Written,
} from '../../app-tables.js';
import { declaredDefault } from '../../column-defaults.js';
import type { Link, SqlStoreOptions } from '../dialect.js';
import { type CatalogEntry, constraintsOf } from './catalog.js';
import type { Statement, Statements } from './statements.js';
import { unquote } from './syntax.js';

/** What all the sessions of one store share. */
export class TableMemory {
  readonly logger: Logger | undefined;
  readonly constraints = new WeakMap<Table, { value: Constraints; readAt: number }>();

  constructor(
    readonly statements: Statements,
    { logger }: SqlStoreOptions<unknown>,
  ) {
    this.logger = logger === true ? new DefaultLogger() : logger || undefined;
  }
}

/** The application's tables on a SQL database. Values pass through Drizzle's column types. */
export abstract class SqlTables<Client> implements AppTables {
  protected readonly statements: Statements;

  constructor(
    protected readonly link: Link<Client>,
    protected readonly memory: TableMemory,
  ) {
    this.statements = memory.statements;
  }

  encode(column: Column, value: unknown): Cell {
    return this.statements.syntax.encode(column, value);
  }

  decode(column: Column, cell: Cell): unknown {
    return this.statements.syntax.decode(column, cell);
  }

  initialCell(column: Column): Cell {
    const value = declaredDefault(column);
    return value === undefined ? undefined : this.encode(column, value);
  }

  read(table: AppTable, query: RowQuery): Awaitable<Cell[][]> {
    return this.select(this.statements.read(table, query), table);
  }

  readChildren(child: AppTable, rootIds: readonly Cell[]): Awaitable<Cell[][]> {
    return this.select(this.statements.readChildren(child, rootIds), child);
  }

  readWithRoot(child: AppTable, rootId: Cell, limit: number): Awaitable<Cell[][]> {
    return this.select(this.statements.readWithRoot(child, rootId, limit), child);
  }

  constraints(table: AppTable, maxAge: number): Awaitable<Constraints> {
    const known = this.memory.constraints.get(table.table);
    return known && performance.now() - known.readAt < maxAge
      ? known.value
      : this.#readConstraints(table);
  }

  abstract write(shape: Shape, rows: readonly (readonly Cell[])[], need: Need): Awaitable<Written>;
  abstract referencesTo(table: AppTable): Awaitable<IncomingReference[]>;
  abstract nextId(root: AppTable, expression: SQL | undefined): Awaitable<Cell>;

  /**
   * Gives the rows with the values that Drizzle's driver would get.
   *
   * @param loaded The table, if they are for an aggregate.
   */
  protected abstract rows(
    client: Client,
    statement: Statement,
    loaded?: AppTable,
  ): Awaitable<Cell[][]>;
  /** @param name The table's name, quoted. */
  protected abstract describe(
    client: Client,
    name: string,
    table: AppTable,
  ): Awaitable<CatalogEntry>;

  /** As last read, however long ago. */
  protected knownConstraints(table: AppTable): Constraints | undefined {
    return this.memory.constraints.get(table.table)?.value;
  }

  protected foldName(name: string): string {
    return name.toLowerCase();
  }

  protected select(statement: Statement, loaded?: AppTable): Awaitable<Cell[][]> {
    this.log(statement);
    return this.link.use(false, (client) => this.rows(client, statement, loaded));
  }

  protected async evaluate(expression: SQL): Promise<Cell> {
    return (
      await this.select(this.statements.once((bind) => `select ${bind(expression)}`))
    )[0]?.[0];
  }

  protected log({ text, params }: Statement): void {
    this.memory.logger?.logQuery(text, params as unknown[]);
  }

  /** As the database's catalog has it. */
  protected columnName(table: AppTable, column: number): string {
    return unquote(this.statements.names(table).columns[column] ?? '').join();
  }

  async #readConstraints(table: AppTable): Promise<Constraints> {
    const readAt = performance.now();
    const name = this.statements.names(table).table;
    const entry = await this.link.use(false, (client) => this.describe(client, name, table));
    const names = table.columns.map((_, column) => this.columnName(table, column));
    const value = constraintsOf(entry, names, (each) => this.foldName(each));
    // A table that is missing may be about to be made.
    if (entry.columns.length > 0) this.memory.constraints.set(table.table, { value, readAt });
    return value;
  }
}
