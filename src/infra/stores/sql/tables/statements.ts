import { sql } from 'drizzle-orm';
import {
  type AppTable,
  type Cell,
  columnOf,
  rootOf,
  type RowQuery,
  type Shape,
} from '../../app-tables.js';
import { isSql, type Names, namesOf, Parameters, type Syntax } from './syntax.js';

const MAX_QUERIES_PER_TABLE = 64;
const MAX_KEPT_LIST = 256;

export interface Statement {
  readonly text: string;
  readonly params: readonly unknown[];
  /** Whether the same text is likely to come again. */
  readonly recurs: boolean;
}

type Bind = (cell: Cell) => string;

/** The SQL on the application's tables that all databases share. Each text is built once. */
export class Statements {
  readonly #names = new WeakMap<AppTable, Names>();
  readonly #queries = new WeakMap<AppTable, Map<string | number, string>>();
  readonly #writes = new WeakMap<Shape, string>();

  constructor(readonly syntax: Syntax) {}

  names(table: AppTable): Names {
    let names = this.#names.get(table);
    if (!names) this.#names.set(table, (names = namesOf(this.syntax, table)));
    return names;
  }

  read(table: AppTable, query: RowQuery): Statement {
    const { among, equal = [], condition, orderBy = [], limit, lock = false } = query;
    const list = among ? this.#list(among.cells) : [];
    const cells = [...list];
    for (const [, cell] of equal) if (cell !== null) cells.push(cell);
    const build = (bind: Bind): string => {
      const names = this.names(table);
      const at = (column: number): string => `${names.table}.${names.columns[column] ?? ''}`;
      const terms = [
        ...(among ? [`${at(among.column)} ${this.#among(among.cells, list, bind)}`] : []),
        ...equal.map(([n, cell]) => `${at(n)} ${cell === null ? 'is null' : `= ${bind(cell)}`}`),
        ...(condition ? [`(${bind(sql`${condition}`)})`] : []),
      ];
      const order = [...orderBy.map((term) => bind(sql`${term}`)), at(table.link)];
      return (
        `select ${names.columns.map((name, column) => this.#selected(table, column, name)).join(', ')} from ${names.table}` +
        (terms.length > 0 ? ` where ${terms.join(' and ')}` : '') +
        ` order by ${order.join(', ')}` +
        // As a parameter, the limit would have the statement planned anew each time.
        (limit === undefined ? '' : ` limit ${Math.trunc(limit)}`) +
        (lock ? this.syntax.forUpdate : '')
      );
    };
    if (condition || orderBy.length > 0) return this.once(build);
    let key = among ? `${among.column}:${listShape(among.cells, list)}` : '';
    for (const [column, cell] of equal) key += cell === null ? ` ${column}n` : ` ${column}`;
    return this.#query(table, `${key} ${limit ?? ''} ${lock}`, cells, build);
  }

  readChildren(child: AppTable, rootIds: readonly Cell[]): Statement {
    const list = this.#list(rootIds);
    return this.#query(child, `children ${listShape(rootIds, list)}`, list, (bind) => {
      const root = rootOf(child);
      const parent = child.parent ?? root;
      const extras = [
        [root, root.link],
        [root, root.version],
        [parent, parent.anchor],
      ] as const;
      return this.#joined(child, extras, this.#among(rootIds, list, bind));
    });
  }

  readWithRoot(child: AppTable, rootId: Cell, limit: number): Statement {
    return this.#query(child, limit, [rootId], (bind) => {
      const root = rootOf(child);
      const extras = root.columns.map((_, column) => [root, column] as const);
      return `${this.#joined(child, extras, `= ${bind(rootId)}`)} limit ${Math.trunc(limit)}`;
    });
  }

  /** Not for MySQL, where a union changes its columns' types. */
  readWithRoots(child: AppTable, rootIds: readonly Cell[]): Statement {
    const list = this.#list(rootIds);
    return this.#query(child, `roots ${listShape(rootIds, list)}`, list, (bind) => {
      const root = rootOf(child);
      const [above, below] = [this.names(root), this.names(child)];
      const own = below.columns.map((column) => `t1.${column}`);
      const id = above.columns.map((_, at) => (at === root.link ? `t0.c${at}` : 'null'));
      const order = [`${child.link + 1} nulls first`, ...child.order.map((at) => at + 1)];
      return (
        `with aftercommit_roots as (select ${above.columns.map((name, at) => `${name} as c${at}`).join(', ')}` +
        ` from ${above.table} where ${above.columns[root.link] ?? ''} ${this.#among(rootIds, list, bind)})` +
        ` select ${[...own, ...id].join(', ')} from aftercommit_roots t0` +
        ` join ${below.table} t1 on ${own[child.link] ?? ''} = t0.c${root.link}` +
        ` union all select ${own.map(() => 'null').join(', ')}, * from aftercommit_roots` +
        ` order by ${order.join(', ')}`
      );
    });
  }

  /** Of one row. */
  write(shape: Shape, cells: readonly Cell[]): Statement {
    const plain = !cells.some(isSql);
    const known = plain ? this.#writes.get(shape) : undefined;
    if (known !== undefined) return { text: known, params: cells, recurs: true };
    const { text, params } = this.once((bind) => this.#write(shape, cells.map(bind)));
    if (plain) this.#writes.set(shape, text);
    return { text, params, recurs: true };
  }

  /** Of several rows, as lists of values. */
  insert(shape: Shape, rows: readonly (readonly Cell[])[]): Statement {
    return this.once((bind) => {
      const tuples = rows.map((cells) => `(${cells.map(bind).join(', ')})`);
      return this.insertFrom(shape, `values ${tuples.join(', ')}`);
    });
  }

  insertFrom({ table, set, unlessTaken, returning }: Shape, source: string): string {
    const names = this.names(table);
    const list = (columns: readonly number[]): string =>
      columns.map((column) => names.columns[column]).join(', ');
    const text = `insert into ${names.table} (${list(set)})${this.syntax.keepGivenIds} ${source}`;
    if (!this.syntax.hasReturning) return text;
    const returned = returning.map((column) => this.#selected(table, column, list([column])));
    return (
      text +
      (unlessTaken ? ` on conflict (${list([table.link])}) do nothing` : '') +
      (returning.length > 0 ? ` returning ${returned.join(', ')}` : '')
    );
  }

  /** The condition that finds one row. `values` has the text for each cell of `match`. */
  matching({ table, match, matchNull }: Shape, values: readonly string[]): string {
    const { columns } = this.names(table);
    return [
      ...match.map((column, at) => `${columns[column] ?? ''} = ${values[at] ?? ''}`),
      ...matchNull.map((column) => `${columns[column] ?? ''} is null`),
    ].join(' and ');
  }

  once(build: (bind: Bind) => string): Statement {
    const parameters = new Parameters(this.syntax);
    return { text: build(parameters.bind), params: parameters.values, recurs: false };
  }

  #selected(table: AppTable, column: number, name: string): string {
    return this.syntax.selected?.(columnOf(table, column), name) ?? name;
  }

  /** A child's columns and then `extras`, under the roots whose id meets `condition`. */
  #joined(
    child: AppTable,
    extras: readonly (readonly [AppTable, number])[],
    condition: string,
  ): string {
    const path = [child];
    for (let table = child.parent; table; table = table.parent) path.unshift(table);
    const at = (table: AppTable, column: number): string =>
      `t${path.indexOf(table)}.${this.names(table).columns[column] ?? ''}`;
    const from = path.map((table, depth) => {
      const aliased = `${this.names(table).table} t${depth}`;
      const { parent } = table;
      if (!parent) return aliased;
      return `left join ${aliased} on ${at(table, table.link)} = ${at(parent, parent.anchor)}`;
    });
    const columns = [
      ...child.columns.map((_, column) => this.#selected(child, column, at(child, column))),
      ...extras.map((extra) => this.#selected(...extra, at(...extra))),
    ];
    const order = child.order.map((column) => at(child, column)).join(', ');
    const root = rootOf(child);
    return (
      `select ${columns.join(', ')} from ${from.join(' ')} where ${at(root, root.link)} ${condition}` +
      (order && ` order by ${order}`)
    );
  }

  #write(shape: Shape, values: readonly string[]): string {
    if (shape.kind === 'insert') return this.insertFrom(shape, `values (${values.join(', ')})`);
    const names = this.names(shape.table);
    const set = shape.set.map(
      (column, at) => `${names.columns[column] ?? ''} = ${values[at] ?? ''}`,
    );
    const start = {
      update: `update ${names.table} set ${set.join(', ')}`,
      delete: `delete from ${names.table}`,
      lock: `select 1 from ${names.table}`,
    }[shape.kind];
    const where = this.matching(shape, values.slice(set.length));
    return `${start} where ${where}${shape.kind === 'lock' ? this.syntax.asForAnUpdate : ''}`;
  }

  #query(
    table: AppTable,
    key: string | number,
    cells: Cell[],
    build: (bind: Bind) => string,
  ): Statement {
    if (cells.length > MAX_KEPT_LIST || cells.some(isSql)) return this.once(build);
    let texts = this.#queries.get(table);
    if (!texts) this.#queries.set(table, (texts = new Map<string | number, string>()));
    let text = texts.get(key);
    if (text === undefined) {
      if (texts.size >= MAX_QUERIES_PER_TABLE) texts.clear();
      texts.set(key, (text = this.once(build).text));
    }
    return { text, params: cells, recurs: true };
  }

  /** The parameters for a list: an array, or padded to a power of two, so that few texts serve. */
  #list(cells: readonly Cell[]): Cell[] {
    if (cells.length === 1 || cells.some(isSql)) return [...cells];
    if (this.syntax.hasArrays) return [cells];
    const length = 2 ** Math.ceil(Math.log2(cells.length));
    return Array.from({ length }, (_, index) => cells[index] ?? cells[0]);
  }

  #among(cells: readonly Cell[], list: readonly Cell[], bind: Bind): string {
    const values = list.map(bind).join(', ');
    return cells.length === 1
      ? `= ${values}`
      : list[0] === cells
        ? `= any(${values})`
        : `in (${values})`;
  }
}

function listShape(cells: readonly Cell[], list: readonly Cell[]): string | number {
  return list[0] === cells ? 'array' : list.length;
}
