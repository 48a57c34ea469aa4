import { type Column, getTableName } from 'drizzle-orm';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { NotNullViolationError, UniqueViolationError } from '../../support/errors.js';
import {
  type AppTable,
  type AppTables,
  type Cell,
  columnOf,
  type Constraints,
  rootOf,
  type RowQuery,
  type Shape,
  type Written,
} from '../app-tables.js';
import { cannotGenerate, declaredDefault } from '../column-defaults.js';
import { cellOf, generate, inOrder, sortKeyOf, textOf, valueOf } from './cells.js';
import type { MemoryData, View, Writing } from './data.js';
import { valueKindOf } from '../value-kind.js';

type Row = readonly Cell[];
/** One parent's rows, by their keys. */
type Group = Map<string, Row>;

/** Mapped aggregates without SQL: rows grouped by parent, with defaults, NOT NULL and their keys. */
export class MemoryTables implements AppTables {
  readonly hasNoCatalog = true;

  constructor(
    private readonly data: MemoryData,
    private readonly view: () => View,
    private readonly writing: Writing,
  ) {}

  encode(column: Column, value: unknown): Cell {
    return cellOf(this.data, column, value);
  }

  decode(_column: Column, cell: Cell): unknown {
    return valueOf(cell);
  }

  initialCell(column: Column): Cell {
    const value = declaredDefault(column) ?? column.default;
    return value === undefined ? undefined : this.encode(column, value);
  }

  read(table: AppTable, { among, equal = [], condition, orderBy = [], limit }: RowQuery): Cell[][] {
    if (condition || (!among && equal.length === 0)) {
      throw new InvalidArgumentError(
        "findWhere() filters in SQL, so it needs a database. Use findBy(), or sqlite(':memory:') in this test.",
      );
    }
    const wanted = new Set(among?.cells.map(textOf));
    const groups = among?.column === table.link ? [...wanted] : this.data.table(table.table).keys();
    return groups
      .flatMap((group) => this.#rows(table, group))
      .filter((row) => !among || wanted.has(textOf(row[among.column])))
      .filter((row) => equal.every(([column, cell]) => textOf(row[column]) === textOf(cell)))
      .sort(inOrder([...orderBy.map((term) => sortKeyOf(table, term)), [table.link, 1]]))
      .slice(0, limit)
      .map((row) => [...row]);
  }

  readChildren(child: AppTable, rootIds: readonly Cell[]): Cell[][] {
    const root = rootOf(child);
    const parent = child.parent ?? root;
    const order = inOrder(child.order.map((column) => [column, 1]));
    const under = (table: AppTable, top: Row): Row[] =>
      table.parent
        ? under(table.parent, top).flatMap((row) =>
            this.#rows(table, textOf(row[(table.parent as AppTable).anchor])),
          )
        : [top];
    return this.read(root, { among: { column: root.link, cells: rootIds } }).flatMap((top) => {
      const about = [top[root.link], top[root.version]];
      const rows = under(parent, top).flatMap((above) =>
        this.#rows(child, textOf(above[parent.anchor]))
          .sort(order)
          .map((row) => [...row, ...about, above[parent.anchor]]),
      );
      return rows.length > 0 ? rows : [[...child.columns.map(() => null), ...about, null]];
    });
  }

  readWithRoot(child: AppTable, rootId: Cell, limit: number): Cell[][] {
    const [top = []] = this.#rows(rootOf(child), textOf(rootId));
    return this.readChildren(child, [rootId])
      .slice(0, limit)
      .map((row) => [...row.slice(0, child.columns.length), ...top]);
  }

  write(shape: Shape, rows: readonly Row[]): Written {
    const { table } = shape;
    const keyOf = (row: Row): string => table.key.map((column) => textOf(row[column])).join('\0');
    const groups = new Map<string, Group>();
    const groupOf = (row: Row): Group => {
      const name = textOf(row[table.link]);
      const group =
        groups.get(name) ?? new Map(this.#rows(table, name).map((each) => [keyOf(each), each]));
      groups.set(name, group);
      return group;
    };
    const put = (row: Row): void => {
      assertNotNull(table, row);
      if (groupOf(row).has(keyOf(row))) throw duplicate(table);
      groupOf(row).set(keyOf(row), row);
    };

    const returned: Cell[][] = [];
    const hits = rows.map((cells) => {
      const set = (row: Row): Row => withCells(row, shape.set, cells);
      if (shape.kind === 'insert') {
        const row = this.#completed(table, set(table.columns.map(() => undefined)));
        if (shape.unlessTaken && groupOf(row).size > 0) return 0;
        put(row);
        returned.push(shape.returning.map((column) => row[column]));
        return 1;
      }
      const matching = [...shape.match, ...shape.matchNull];
      const wanted = withCells([], shape.match, cells.slice(shape.set.length));
      const group = groupOf(wanted);
      const byKey = table.key.every((column) => matching.includes(column));
      const found = (byKey ? [group.get(keyOf(wanted))] : [...group.values()]).filter(
        (row): row is Row =>
          !!row && matching.every((column) => textOf(row[column]) === textOf(wanted[column])),
      );
      for (const row of shape.kind === 'lock' ? [] : found) {
        group.delete(keyOf(row));
        if (shape.kind === 'update') put(set(row));
      }
      return found.length;
    });
    // Mappings write in transactions only, where this is synchronous.
    void this.writing((view) => {
      for (const [name, group] of groups)
        this.data.put(
          view,
          table.table,
          name,
          [...group.values()].map((cells) => ({ cells })),
        );
    });
    return { hits, returned };
  }

  /** Only the keys that this store enforces. */
  constraints(table: AppTable): Constraints {
    const columns = [table.link, ...table.key];
    const key = {
      name: 'key',
      columns,
      plain: true,
      conditions: [],
      deferred: false,
      deferrable: false,
    };
    return {
      id: getTableName(table.table),
      names: table.properties,
      nullable: table.columns.map(({ notNull }) => !notNull),
      filled: table.columns.map(({ hasDefault }) => hasDefault),
      constrained: table.columns.map((_, place) => columns.includes(place)),
      hasOtherColumns: false,
      uniqueKeys: [key],
      foreignKeys: [],
      hasTriggers: false,
    };
  }

  referencesTo(): [] {
    return [];
  }

  nextId(root: AppTable): Cell {
    const column = columnOf(root, root.link);
    if (column.hasDefault || ['number', 'bigint'].includes(valueKindOf(column)))
      return generate(this.data, column);
    throw cannotGenerate(root);
  }

  #rows({ table }: AppTable, group: string): Row[] {
    return this.data
      .table(table)
      .get(group, this.view().commit)
      .map(({ cells }) => cells as Row);
  }

  #completed(table: AppTable, given: Row): Row {
    // As a database's counter does, the generated keys stay above the given ones.
    const key = Number(given[table.anchor]);
    if (Number.isSafeInteger(key))
      this.data.lastGeneratedKey = Math.max(this.data.lastGeneratedKey, key);
    return table.columns.map((column, at) =>
      given[at] === undefined
        ? column.hasDefault || column.generated
          ? generate(this.data, column)
          : null
        : given[at],
    );
  }
}

function withCells(row: Row, columns: readonly number[], cells: Row): Row {
  const changed = [...row];
  for (const [at, column] of columns.entries()) changed[column] = cells[at];
  return changed;
}

function assertNotNull({ columns, properties }: AppTable, row: Row): void {
  const at = row.findIndex((cell, column) => cell === null && columns[column]?.notNull);
  if (at >= 0)
    throw new NotNullViolationError(`Column ${quote(properties[at] ?? '')} must not be null.`);
}

function duplicate({ key, link, properties }: AppTable): Error {
  const names = (key.length > 0 ? key : [link]).map((column) => properties[column]);
  return new UniqueViolationError(`Two rows have the same ${names.join(', ')}.`);
}
