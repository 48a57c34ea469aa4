import { type SQL, sql, type Table } from 'drizzle-orm';
import { andThen, type Awaitable } from '../../support/async.js';
import type {
  AppTable,
  AppTables,
  Cell,
  IncomingReference,
  Need,
  RowQuery,
  Shape,
  Written,
} from '../app-tables.js';
import { cannotGenerate } from '../column-defaults.js';
import type { Link, SqlStoreOptions } from '../sql/dialect.js';
import { conventionsOf } from '../sql/drizzle-internals.js';
import { chunks } from '../sql/chunks.js';
import { type CatalogEntry, isGenerator } from '../sql/tables/catalog.js';
import { withJsonKeys } from '../sql/tables/json-keys.js';
import { type Statement, Statements } from '../sql/tables/statements.js';
import { SqlTables, TableMemory } from '../sql/tables/tables.js';
import { describe, generatorOf, referencesTo } from './catalog.js';
import { type Answer, canDefer, type Client, type ColumnType, JSON_TYPES } from './client.js';
import { columnTypesOf } from './column-types.js';
import type { Driver } from './driver.js';
import { failingUnlessOneRow, failingUnlessOneRowEach, withTypesInResult } from './guards.js';
import { Serializer } from './serializing.js';
import { StatementNames } from './statement-names.js';
import { unnested } from './unnest.js';

const ROWS_PER_STATEMENT = 1000;

type Rows = readonly (readonly Cell[])[];

/** The types of each table's columns, which are read with its constraints. */
interface Typing {
  readonly byTable: WeakMap<Table, readonly (ColumnType | undefined)[]>;
  readonly serializes: boolean;
}

export function postgresTables<C extends Client>(
  driver: Driver<C>,
  options: SqlStoreOptions<unknown>,
): (link: Link<Client>) => AppTables {
  const syntax = {
    ...conventionsOf(driver.drizzle.database({ casing: options.casing })),
    placeholder: (index: number) => `$${index}`,
    hasArrays: true,
    forUpdate: ' for update',
    asForAnUpdate: ' for no key update',
    keepGivenIds: ' overriding system value',
    hasReturning: true,
  };
  const memory = new TableMemory(new Statements(syntax), options);
  const names = driver.hasSessions
    ? { plain: new StatementNames(), deferred: new StatementNames() }
    : undefined;
  const typing = { byTable: new WeakMap(), serializes: driver.drizzle.serializes === true };
  // Altering a column fails the statements prepared on it once, and a unit's own transaction
  // would not survive that.
  return (link) => new PostgresTables(link, memory, typing, link.canRepeat ? names : undefined);
}

class PostgresTables extends SqlTables<Client> {
  constructor(
    link: Link<Client>,
    memory: TableMemory,
    private readonly typing: Typing,
    private readonly names: Record<'plain' | 'deferred', StatementNames> | undefined,
  ) {
    super(link, memory);
  }

  override read(table: AppTable, query: RowQuery): Awaitable<Cell[][]> {
    if (!this.typing.serializes || !(query.equal?.length || query.condition))
      return super.read(table, query);
    return andThen(this.constraints(table, Infinity), () =>
      this.link.use(false, (client) => {
        const serializer = new Serializer(client, table, this.#typesOf(table));
        const statement = this.statements.read(
          table,
          serializer.query(query, this.encode.bind(this)),
        );
        this.log(statement);
        return this.rows(client, statement);
      }),
    );
  }

  readWithRoots(child: AppTable, rootIds: readonly Cell[]): Awaitable<Cell[][]> {
    return this.select(this.statements.readWithRoots(child, rootIds));
  }

  write(shape: Shape, given: Rows, need: Need): Awaitable<Written> {
    return this.link.use(true, (client) => {
      const types = this.#typesOf(shape.table);
      const serialized = this.typing.serializes
        ? new Serializer(client, shape.table, types).rows(shape, given)
        : given;
      const rows = withJsonKeys(shape, serialized, (column) => JSON_TYPES.has(types[column]?.base));
      return need === 'failure' && this.#defer(client, shape, rows)
        ? { hits: rows.map(() => 1) }
        : this.#writeNow(client, shape, rows);
    });
  }

  referencesTo(table: AppTable): Awaitable<IncomingReference[]> {
    return this.link.use(false, (client) =>
      referencesTo(client, this.statements.names(table).table),
    );
  }

  async nextId(root: AppTable, expression: SQL | undefined): Promise<Cell> {
    if (expression) return this.evaluate(expression);
    const generator = await this.link.use(false, (client) =>
      generatorOf(client, this.statements.names(root).table, this.columnName(root, root.link)),
    );
    if (!isGenerator(generator)) throw cannotGenerate(root);
    return this.evaluate(sql.raw(generator));
  }

  protected async rows(client: Client, { text, params, recurs }: Statement): Promise<Cell[][]> {
    const prepared = recurs ? this.names?.plain.prepared(client, text) : undefined;
    return (await client.queryCells(prepared?.text ?? text, params, prepared?.name)).rows;
  }

  protected async describe(client: Client, name: string, table: AppTable): Promise<CatalogEntry> {
    const byName = await columnTypesOf(client, name);
    const types = table.columns.map((_, column) => byName.get(this.columnName(table, column)));
    this.typing.byTable.set(table.table, types);
    return describe(client, name);
  }

  protected override foldName(name: string): string {
    return name;
  }

  /** A save has read the constraints before it writes. */
  #typesOf({ table }: AppTable): readonly (ColumnType | undefined)[] {
    return this.typing.byTable.get(table) ?? [];
  }

  /** Lets the write go with the next query, as one statement that fails unless it hits its rows. */
  #defer(client: Client, shape: Shape, rows: Rows): boolean {
    // Asked first, since a name takes one of the connection's places even if it is never sent.
    if (!this.names || shape.returning.length > 0 || !client.defer()) return false;
    if (this.knownConstraints(shape.table)?.hasRules) return false;
    const many = rows.length > 1;
    if (many && chunks(rows, ROWS_PER_STATEMENT).length > 1) return false;
    const statement = many
      ? unnested(this.statements, shape, rows, this.#typesOf(shape.table))
      : this.statements.write(shape, rows[0] as Cell[]);
    if (!statement) return false;
    const { params } = statement;
    if (!params.every(canDefer)) return false;
    const prepared = this.names.deferred.prepared(client, statement.text, () => {
      const names = this.statements.names(shape.table);
      return many
        ? failingUnlessOneRowEach(statement, shape, names)
        : failingUnlessOneRow(statement.text, shape, names);
    });
    if (!prepared) return false;
    const values = many ? [...params, rows.length] : params;
    client.defer({ name: prepared.name, text: prepared.text, values });
    this.log(statement);
    return true;
  }

  async #writeNow(client: Client, shape: Shape, rows: Rows): Promise<Written> {
    const types = this.#typesOf(shape.table);
    const hits: number[] = [];
    const returned: Cell[][] = [];
    for (const chunk of rows.length > 1 ? chunks(rows, ROWS_PER_STATEMENT) : [rows]) {
      const together =
        chunk.length > 1 ? unnested(this.statements, shape, chunk, types) : undefined;
      if (!together) {
        for (const cells of chunk) {
          const result = await this.#send(client, shape, this.statements.write(shape, cells));
          hits.push(result.rowCount ?? 0);
          returned.push(result.rows[0] ?? []);
        }
        continue;
      }
      const result = await this.#send(client, shape, together);
      if (shape.kind === 'insert') {
        if (result.rowCount !== chunk.length) return { hits: undefined };
        hits.push(...chunk.map(() => 1));
        returned.push(...result.rows);
        continue;
      }
      const counts = chunk.map(() => 0);
      for (const [number] of result.rows) (counts[Number(number) - 1] as number)++;
      hits.push(...counts);
    }
    return { hits, returned };
  }

  #send(client: Client, shape: Shape, statement: Statement): Promise<Answer> {
    this.log(statement);
    const { text, params } = statement;
    const prepared = this.names?.plain.prepared(client, text, () =>
      withTypesInResult(text, shape, this.statements.names(shape.table)),
    );
    return client.queryCells(prepared?.text ?? text, params, prepared?.name);
  }
}
