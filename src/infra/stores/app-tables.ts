import type { Column, SQL, Table } from 'drizzle-orm';
import type { Awaitable } from '../support/async.js';

/** A value as the driver gives or takes it. One that is on its way in may also be Drizzle SQL. */
export type Cell = unknown;

/** A table that holds part of a mapped aggregate. Its columns go by their place in `columns`. */
export interface AppTable {
  readonly table: Table;
  readonly columns: readonly Column[];
  /** Drizzle's property name of each column. */
  readonly properties: readonly string[];
  readonly parent: AppTable | undefined;
  /** In a root the id, and in a child the column that holds its parent's `anchor`. */
  readonly link: number;
  /** The column that its children hold: the id or the primary key. -1 if it has none. */
  readonly anchor: number;
  /** -1 in a child. */
  readonly version: number;
  /** Tells one parent's rows apart. */
  readonly key: readonly number[];
  /** One parent's rows are loaded in this order. */
  readonly order: readonly number[];
}

/** All of its conditions must hold. The rows come in the order given, and then by `link`. */
export interface RowQuery {
  readonly among?: { readonly column: number; readonly cells: readonly Cell[] };
  /** A `null` matches NULL. */
  readonly equal?: readonly (readonly [column: number, cell: Cell])[];
  readonly condition?: SQL | undefined;
  readonly orderBy?: readonly (SQL | Column)[];
  readonly limit?: number | undefined;
  readonly lock?: boolean;
}

/** A statement without its values. Equal shapes are one object, so a store can cache by it. */
export interface Shape {
  /** `lock` finds the row as an update would, and changes nothing. */
  readonly kind: 'insert' | 'update' | 'delete' | 'lock';
  readonly table: AppTable;
  /** Each row has a cell for each of `set`, and then for each of `match`. */
  readonly set: readonly number[];
  readonly match: readonly number[];
  /** These must be NULL for a row to match. */
  readonly matchNull: readonly number[];
  /** The columns that an insert gives back. */
  readonly returning: readonly number[];
  /** An insert: if a row has this `link` already, it hits nothing, and the transaction goes on. */
  readonly unlessTaken: boolean;
  /** Whether a unique key sees to it that `match` finds one row at most. */
  readonly unique: boolean;
}

/**
 * What a writer needs to hear of rows that were missed. The less, the fewer statements it can take.
 *
 * - `each`: which rows they were.
 * - `any`: whether there were any, since it can undo the write and look closer.
 * - `failure`: each must hit just one row, or else some later call on the transaction throws.
 */
export type Need = 'each' | 'any' | 'failure';

export interface Written {
  /** For each row given, the rows that it hit. Nothing if some missed and the store cannot tell which. */
  readonly hits: readonly number[] | undefined;
  /** For each row, its `returning` cells. One that the store could not learn is `undefined`. */
  readonly returned?: readonly (readonly Cell[])[];
}

/** A unique key, or an exclusion constraint. A column that Drizzle does not know is -1. */
export interface UniqueKey {
  readonly name: string;
  readonly columns: readonly number[];
  /** False if only the database can say which rows collide: it has a predicate or an expression. */
  readonly plain: boolean;
  /** The other columns that decide that. */
  readonly conditions: readonly number[];
  /** Whether it is checked at COMMIT only. */
  readonly deferred: boolean;
  /** Whether it may be checked later than the row is written, which ON CONFLICT cannot work with. */
  readonly deferrable: boolean;
}

export interface ForeignKey {
  readonly name: string;
  readonly columns: readonly number[];
  /** The `id` of the table that it refers to. */
  readonly target: string;
  readonly targetColumns: readonly string[];
  readonly onDelete: 'cascade' | 'set' | 'refuse';
  readonly onUpdate: 'cascade' | 'set' | 'refuse';
  /** Whether nothing at all happens before COMMIT. */
  readonly deferred: boolean;
}

/** One column that a foreign key of any table refers to. */
export interface IncomingReference {
  /** As `Constraints.names` has it. */
  readonly column: string;
  /** Whether the database passes a new value on to the rows that refer to it. */
  readonly cascades: boolean;
}

/** What the database says of a table, whatever the Drizzle schema declares. */
export interface Constraints {
  readonly id: string;
  /** The database's name of each Drizzle column. */
  readonly names: readonly string[];
  readonly nullable: readonly boolean[];
  /** Whether the database gives it a value in an insert that leaves it out. */
  readonly filled: readonly boolean[];
  /** Whether a unique key or a foreign key depends on it. */
  readonly constrained: readonly boolean[];
  readonly hasOtherColumns: boolean;
  readonly uniqueKeys: readonly UniqueKey[];
  readonly foreignKeys: readonly ForeignKey[];
  readonly hasTriggers: boolean;
  /** Whether one of the table's triggers fires on updates. */
  readonly hasUpdateTriggers?: boolean;
  /** Whether the table may have unseen triggers: it is a view, or the account may not list them. */
  readonly mayHideTriggers?: boolean;
  /** PostgreSQL's rules, which go neither with ON CONFLICT nor with a write inside WITH. */
  readonly hasRules?: boolean;
}

/** Turns the application's values into cells, and back. */
export interface CellCodec {
  encode(column: Column, value: unknown): Cell;
  decode(column: Column, cell: Cell): unknown;
}

/** Access to the tables of mapped aggregates. A row is its cells, in the order of the columns. */
export interface AppTables extends CellCodec {
  /** Whether `write` sends a statement for each row anyway, so that units gain nothing by sharing one. */
  readonly writesRowByRow?: boolean;
  /** Whether there is no database to ask, so that only the Drizzle schema knows the primary keys. */
  readonly hasNoCatalog?: boolean;
  read(table: AppTable, query: RowQuery): Awaitable<Cell[][]>;
  /**
   * The rows of `child` under these roots. Each is followed by its root's id and version and its
   * parent's anchor, as the same statement saw them. A root without any gives a row of NULLs.
   */
  readChildren(child: AppTable, rootIds: readonly Cell[]): Awaitable<Cell[][]>;
  /** One root's first rows of a direct child, each followed by the root's own cells. */
  readWithRoot(child: AppTable, rootId: Cell, limit: number): Awaitable<Cell[][]>;
  /**
   * In the same columns, but with no root repeated: first each root beside a child of NULLs, then
   * all the child's rows, each with only its root's id. For a database that does that cheaply.
   */
  readWithRoots?(child: AppTable, rootIds: readonly Cell[]): Awaitable<Cell[][]>;
  /** In a transaction only. The rows must not depend on each other. */
  write(shape: Shape, rows: readonly (readonly Cell[])[], need: Need): Awaitable<Written>;
  /** What an insert that leaves the column out sends for it; nothing leaves it to the database. */
  initialCell(column: Column): Cell;
  /** As they were at most `maxAge` milliseconds ago. */
  constraints(table: AppTable, maxAge: number): Awaitable<Constraints>;
  /** Apart from `constraints`, since it takes a search of all tables. */
  referencesTo(table: AppTable): Awaitable<readonly IncomingReference[]>;
  /** A value from the database's generator of the root's id, or from `expression`. */
  nextId(root: AppTable, expression: SQL | undefined): Awaitable<Cell>;
}

export function columnOf({ columns }: AppTable, index: number): Column {
  return columns[index] as Column;
}

export function rootOf(table: AppTable): AppTable {
  return table.parent ? rootOf(table.parent) : table;
}

/** Equal for cells that hold one key, even if their columns give it as a number and as text. */
export function cellText(cell: Cell): string {
  if (typeof cell === 'string') return cell;
  if (!ArrayBuffer.isView(cell)) return String(cell);
  return Buffer.from(cell.buffer, cell.byteOffset, cell.byteLength).toString('hex');
}
