import { type SQL, sql } from 'drizzle-orm';
import type { ResultSetHeader } from 'mysql2';
import type { Awaitable } from '../../support/async.js';
import { chunksOf } from '../../support/chunks-of.js';
import {
  type AppTable,
  type AppTables,
  type Cell,
  columnOf,
  type IncomingReference,
  type Need,
  type Shape,
  type Written,
} from '../app-tables.js';
import { cannotGenerate } from '../column-defaults.js';
import type { Link, SqlStoreOptions } from '../sql/dialect.js';
import { conventionsOf } from '../sql/drizzle-internals.js';
import { chunks } from '../sql/chunks.js';
import { type CatalogEntry, isGenerator } from '../sql/tables/catalog.js';
import { withJsonKeys } from '../sql/tables/json-keys.js';
import { type Statement, Statements } from '../sql/tables/statements.js';
import { SqlTables, TableMemory } from '../sql/tables/tables.js';
import { describe, generatorsOf, referencesTo } from './catalog.js';
import { type DbOptions, drizzleOn } from './drizzle.js';
import type { Client } from './client.js';
import { DUPLICATE_ENTRY, numberOf } from './errors.js';
import { manyRows } from './many-rows.js';
import { newRows } from './new-rows.js';
import { isStoredAlike, Readings } from './values.js';

const ROWS_PER_INSERT = 500;
/** Each row of an update is compared with every other. */
const ROWS_PER_UPDATE = 64;
/** Among few rows, reading back each costs less than an undo would if they prove too alike. */
const MAX_READ_BACK_SINGLY = 16;
const MAX_BYTES = 4 * 1024 * 1024;

type Rows = readonly (readonly Cell[])[];

export function mysqlTables(
  options: SqlStoreOptions<unknown> & DbOptions<unknown>,
): (link: Link<Client>) => AppTables {
  const syntax = {
    ...conventionsOf(drizzleOn({ casing: options.casing })),
    placeholder: () => '?',
    hasArrays: false,
    forUpdate: ' for update',
    asForAnUpdate: ' for update',
    keepGivenIds: '',
    hasReturning: false,
  };
  const memory = new TableMemory(new Statements(syntax), options);
  const counters = new WeakMap<Shape, number>();
  const readings = new Readings(options.pool);
  return (link) => new MysqlTables(link, memory, counters, readings);
}

/** On a pool without the FOUND_ROWS flag, `affectedRows` leaves out rows that stayed the same. */
export function matchedRows({ affectedRows, info }: ResultSetHeader): number {
  return Number(/^Rows matched: (\d+)/.exec(info)?.[1] ?? affectedRows);
}

class MysqlTables extends SqlTables<Client> {
  /** @param counters For each insert, its table's AUTO_INCREMENT column, or -1. */
  constructor(
    link: Link<Client>,
    memory: TableMemory,
    private readonly counters: WeakMap<Shape, number>,
    private readonly readings: Readings,
  ) {
    super(link, memory);
  }

  write(shape: Shape, rows: Rows, need: Need): Awaitable<Written> {
    const canUndo = need !== 'each';
    const isJson = (column: number): boolean =>
      /^json\b/i.test(columnOf(shape.table, column).getSQLType());
    return this.link.use(true, (client) =>
      shape.kind === 'insert'
        ? this.#insert(client, shape, rows, canUndo)
        : this.#change(client, shape, withJsonKeys(shape, rows, isJson), canUndo),
    );
  }

  referencesTo(table: AppTable): Awaitable<IncomingReference[]> {
    return this.link.use(false, (client) =>
      referencesTo(client, this.statements.names(table).table),
    );
  }

  async nextId(root: AppTable, expression: SQL | undefined): Promise<Cell> {
    if (expression) return this.evaluate(expression);
    const generator = await this.link.use(false, (client) => this.#generators(client, root));
    const { counts, initial } = generator[root.link] ?? {};
    if (isGenerator(initial)) return this.evaluate(sql.raw(initial));
    if (!counts) throw cannotGenerate(root);
    throw cannotGenerate(
      root,
      'is AUTO_INCREMENT, which cannot reserve a value without inserting a row',
      'Give the column a default of uuid() or, on MariaDB, of a sequence',
    );
  }

  /** Not prepared: that protocol gives floats and times in other forms than Drizzle's columns get. */
  protected async rows(
    client: Client,
    { text, params }: Statement,
    loaded?: AppTable,
  ): Promise<Cell[][]> {
    const reading = this.readings.of(loaded, (table, column) => this.columnName(table, column));
    const options = { ...client.plainRows(text), ...reading };
    return (await client.query(options, params as unknown[]))[0] as Cell[][];
  }

  protected describe(client: Client, name: string): Promise<CatalogEntry> {
    return describe(client, name);
  }

  async #change(client: Client, shape: Shape, rows: Rows, canUndo: boolean): Promise<Written> {
    const hits: number[] = [];
    for (const chunk of canUndo && rows.length > 1
      ? chunksFor(client, rows, ROWS_PER_UPDATE)
      : [rows]) {
      const together =
        canUndo && chunk.length > 1 ? manyRows(this.statements, shape, chunk) : undefined;
      if (together && hitsOf(await this.#send(client, together)) !== chunk.length)
        return { hits: undefined };
      for (const cells of chunk)
        hits.push(together ? 1 : hitsOf(await this.#writeOne(client, shape, cells)));
    }
    return { hits };
  }

  async #insert(client: Client, shape: Shape, rows: Rows, canUndo: boolean): Promise<Written> {
    const generated = shape.returning.filter((column) => !shape.set.includes(column));
    const counter = generated.length > 0 ? await this.#counterOf(client, shape) : -1;
    if (generated.every((column) => column === counter))
      return this.#insertCounted(client, shape, rows, canUndo, counter);

    // With no RETURNING, what a default generates shows only in the rows that were not there before.
    const returned: Cell[][] = [];
    for (const some of canUndo && rows.length > MAX_READ_BACK_SINGLY ? [rows] : chunksOf(rows, 1)) {
      const earlier = await this.#siblings(client, shape, some);
      await this.#insertCounted(client, shape, some, canUndo, -1);
      const found = newRows(shape, some, earlier, await this.#siblings(client, shape, some));
      if (!found) return { hits: undefined };
      for (const cells of found) returned.push(cells);
    }
    return { hits: rows.map(() => 1), returned };
  }

  /** @param counter The AUTO_INCREMENT column to give back, or -1. */
  async #insertCounted(
    client: Client,
    shape: Shape,
    rows: Rows,
    canUndo: boolean,
    counter: number,
  ): Promise<Written> {
    const size = shape.unlessTaken && !canUndo ? 1 : ROWS_PER_INSERT;
    const returned: Cell[][] = [];
    for (const chunk of chunksFor(client, rows, size)) {
      let header: ResultSetHeader;
      try {
        header = (await (chunk.length > 1
          ? this.#send(client, this.statements.insert(shape, chunk))
          : this.#writeOne(client, shape, chunk[0] ?? []))) as ResultSetHeader;
      } catch (error) {
        if (!shape.unlessTaken || numberOf(error) !== DUPLICATE_ENTRY) throw error;
        if (rows.length > 1) return { hits: undefined };
        if ((await this.#siblings(client, shape, rows)).length === 0) throw error;
        return { hits: [0] };
      }
      for (const id of counter < 0 ? [] : await counted(client, header, chunk.length))
        returned.push(shape.returning.map((column) => (column === counter ? id : undefined)));
    }
    return { hits: rows.map(() => 1), returned };
  }

  /** The stored rows that have the parents of these new ones, or this new root's id. */
  #siblings(client: Client, { table, set, unlessTaken }: Shape, rows: Rows): Promise<Cell[][]> {
    const at = set.indexOf(table.link);
    const among = { column: table.link, cells: [...new Set(rows.map((cells) => cells[at]))] };
    return this.rows(client, this.statements.read(table, { among, lock: unlessTaken }));
  }

  async #counterOf(client: Client, shape: Shape): Promise<number> {
    const counter =
      this.counters.get(shape) ??
      (await this.#generators(client, shape.table)).findIndex((column) => column?.counts);
    this.counters.set(shape, counter);
    return counter;
  }

  async #generators(client: Client, table: AppTable) {
    const byName = await generatorsOf(client, this.statements.names(table).table);
    return table.columns.map((_, column) =>
      byName.get(this.foldName(this.columnName(table, column))),
    );
  }

  #writeOne(client: Client, shape: Shape, cells: readonly Cell[]): Promise<unknown> {
    const statement = this.statements.write(shape, cells);
    if (!canPrepare(shape, cells)) return this.#send(client, statement);
    this.log(statement);
    return client.execute<unknown>(statement.text, statement.params);
  }

  async #send(client: Client, statement: Statement): Promise<unknown> {
    this.log(statement);
    const { text, params } = statement;
    return (await client.query(client.plainRows(text), params as unknown[]))[0];
  }
}

/** mysql2 would send an object differently to a prepared statement. */
function canPrepare({ table, set, match }: Shape, cells: readonly Cell[]): boolean {
  return cells.every((cell, at) => {
    if (typeof cell === 'object') return cell === null;
    return isStoredAlike(columnOf(table, set[at] ?? (match[at - set.length] as number)), cell);
  });
}

/** Escaping can double a value, and an update repeats each row's key for each of its columns. */
function chunksFor({ maxPacket }: Client, rows: Rows, maxRows: number): Rows[] {
  return chunks(rows, maxRows, Math.min(maxPacket, MAX_BYTES) / 4);
}

function hitsOf(result: unknown): number {
  return Array.isArray(result) ? result.length : matchedRows(result as ResultSetHeader);
}

/** The keys that AUTO_INCREMENT gave the rows of one INSERT, which get theirs in one run. */
async function counted(
  client: Client,
  { insertId }: ResultSetHeader,
  count: number,
): Promise<Cell[]> {
  if (count === 1) return [insertId];
  const [[step] = []] = await client.execute('select @@auto_increment_increment', []);
  return Array.from({ length: count }, (_, index) => {
    const id = BigInt(insertId) + BigInt(index) * BigInt(String(step));
    return id <= Number.MAX_SAFE_INTEGER ? Number(id) : String(id);
  });
}
