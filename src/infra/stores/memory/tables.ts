import { isDeepStrictEqual } from 'node:util';
import { type Column, is, SQL } from 'drizzle-orm';
import { brandOf, builtInOf } from '../../../domain/built-ins.js';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import type {
  AppRow,
  AppTables,
  OwnedTable,
  RootQuery,
  RootTable,
  VersionedChild,
} from '../app-tables.js';
import { NotNullViolationError, UniqueViolationError } from '../../support/errors.js';
import type { MemoryData, View, Writing } from './data.js';
import { ascending } from './rows.js';

/** Mapped aggregates without SQL: rows by aggregate id, with defaults, NOT NULL and their keys. */
export class MemoryTables implements AppTables {
  constructor(
    private readonly data: MemoryData,
    private readonly view: () => View,
    private readonly writing: Writing,
  ) {}

  roots(root: RootTable, { ids }: RootQuery): AppRow[] {
    if (ids) return ids.flatMap((id) => this.#rows(root, id).map(copyRow));
    throw new InvalidArgumentError(
      "findWhere() filters in SQL, so it needs a database. Use sqlite(':memory:') in this test.",
    );
  }

  children(root: RootTable, child: OwnedTable, ids: readonly unknown[]): VersionedChild[] {
    return ids.flatMap((id) =>
      this.#rows(root, id).flatMap((parent) => {
        const rows = this.#rows(child, id).map(copyRow).sort(ascending(child.order));
        return (rows.length > 0 ? rows : [null]).map((row) => ({
          id,
          version: parent[root.version],
          row,
        }));
      }),
    );
  }

  insertRoot(root: RootTable, row: AppRow): boolean {
    if (this.#rows(root, row[root.owner]).length > 0) return false;
    this.insert(root, [row]);
    return true;
  }

  insert(table: OwnedTable, rows: readonly AppRow[]): void {
    for (const given of rows) {
      const row = asStored(table, given);
      for (const [name, column] of Object.entries(table.columns)) {
        if (row[name] === undefined)
          row[name] = this.#valueOf(
            column,
            column.defaultFn?.() ?? column.default ?? column.onUpdateFn?.(),
          );
      }
      assertNotNull(table, row);
      const existing = this.#rows(table, row[table.owner]);
      const key = Object.fromEntries(table.key.map((name) => [name, row[name]]));
      if (existing.some((other) => has(other, key))) {
        throw new UniqueViolationError(`Two rows have the same ${table.key.join(', ')}.`);
      }
      this.#put(table, row[table.owner], [...existing, row]);
    }
  }

  update(table: OwnedTable, match: AppRow, set: AppRow): number {
    const rows = this.#rows(table, match[table.owner]);
    const values = asStored(table, set);
    for (const [name, column] of Object.entries(table.columns)) {
      if (column.onUpdateFn && !(name in set))
        values[name] = this.#valueOf(column, column.onUpdateFn());
    }
    assertNotNull(table, values);
    const changed = rows.map((row) => (has(row, match) ? { ...row, ...values } : row));
    this.#put(table, match[table.owner], changed);
    return rows.filter((row) => has(row, match)).length;
  }

  delete(table: OwnedTable, match: AppRow): number {
    const rows = this.#rows(table, match[table.owner]);
    const kept = rows.filter((row) => !has(row, match));
    this.#put(table, match[table.owner], kept);
    return rows.length - kept.length;
  }

  #rows({ table }: OwnedTable, owner: unknown): readonly AppRow[] {
    return this.data.table(table).get(String(owner), this.view().commit);
  }

  #put({ table }: OwnedTable, owner: unknown, rows: readonly AppRow[]): void {
    // Mappings write in transactions only, where this is synchronous.
    void this.writing((view) => this.data.put(view, table, String(owner), rows));
  }

  /** What a column's default or update function leaves in it. */
  #valueOf(column: Column, value: unknown): unknown {
    if (value !== undefined && !is(value, SQL)) return copy(value);
    if (!column.hasDefault) return null;
    // Stand-ins for what only a database can compute.
    if (column.dataType === 'date') return new Date();
    const generated = ++this.data.lastGeneratedKey;
    if (column.dataType === 'bigint') return BigInt(generated);
    return column.dataType === 'number' ? generated : String(generated);
  }
}

function assertNotNull({ columns }: OwnedTable, row: AppRow): void {
  for (const [name, value] of Object.entries(row)) {
    if (value !== null || !columns[name]?.notNull) continue;
    throw new NotNullViolationError(`Column ${quote(name)} must not be null.`);
  }
}

function has(row: AppRow, match: AppRow): boolean {
  return Object.entries(match).every(([name, value]) => isDeepStrictEqual(row[name], value));
}

/** A JSON column loses here what it would lose in a database. */
function asStored({ columns }: OwnedTable, given: AppRow): AppRow {
  const row = copyRow(given);
  for (const [name, value] of Object.entries(row))
    if (columns[name]?.dataType === 'json') row[name] = JSON.parse(JSON.stringify(value));
  return row;
}

function copyRow(row: AppRow): AppRow {
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, copy(value)]));
}

/** Instances of the application's classes (custom column types) are kept as they are. */
function copy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copy);
  if (brandOf(value) === 'Date') return new Date(value as Date);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (brandOf(value) === 'Uint8Array') return (value as Uint8Array).slice();
  const isPlain = typeof value === 'object' && value !== null && builtInOf(value) === 'Object';
  return isPlain ? copyRow(value as AppRow) : value;
}
