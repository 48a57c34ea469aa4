import type { AppTables, Cell } from '../../stores/app-tables.js';
import type { Session } from '../../stores/port.js';
import { SharedLoads } from '../../stores/shared-loads.js';
import { andThen, type Awaitable } from '../../support/async.js';
import { idOf } from '../ids.js';
import type { Layout, Part } from '../layout.js';
import { copyOfRow, loadedRow, type Row } from '../row.js';
import { isSpeltOtherwise, readChildren, readRows } from './read-rows.js';

/** A join repeats the root beside each row of its child, so it is for small aggregates only. */
const MAX_JOINED_ROWS = 32;
const MAX_JOINED_TEXT = 2048;
const LOADS_APART_AFTER_A_LARGE_ONE = 100;

interface Request {
  readonly id: string;
  readonly cell: Cell;
}

/**
 * Loads the rows of one class's aggregates by id. Outside a transaction, loads that start together
 * share their queries. It avoids `await`, whose promises a lone load on SQLite would feel.
 */
export class Loader {
  readonly #shared = new SharedLoads(({ tables }: Session, requests: readonly Request[]) =>
    requests.length === 1
      ? andThen(this.#alone(tables, requests[0] as Request), (row) => [row])
      : this.#together(tables, requests),
  );
  #loadsApart = 0;

  constructor(
    private readonly type: string,
    private readonly layout: Layout,
  ) {}

  load(session: Session, request: Request): Awaitable<Row | undefined> {
    return session.sharesLoads
      ? this.#shared.load(session, request)
      : this.#alone(session.tables, request);
  }

  /** Saves a query by reading the root together with its first child. */
  #alone(tables: AppTables, request: Request): Awaitable<Row | undefined> {
    const [child] = this.layout.root.children;
    if (!child || this.#loadsApart-- > 0) return this.#apart(tables, request);
    return andThen(tables.readWithRoot(child, request.cell, MAX_JOINED_ROWS + 1), (joined) =>
      this.#assemble(tables, request, child, joined),
    );
  }

  #assemble(
    tables: AppTables,
    request: Request,
    child: Part,
    joined: Cell[][],
  ): Awaitable<Row | undefined> {
    const { root, parts } = this.layout;
    const cells = joined[0]?.slice(child.columns.length);
    // The column's collation may ignore case or trailing spaces; ids do not.
    if (!cells || idOf(root, cells[root.link]) !== request.id) return undefined;
    const cut = joined.length > MAX_JOINED_ROWS;
    this.#loadsApart = cut || cells.some(isLarge) ? LOADS_APART_AFTER_A_LARGE_ONE : 0;
    if (cut) return this.#apart(tables, request);

    const row = loadedRow(root, undefined, request.id, cells);
    for (const each of joined) {
      if (isSpeltOtherwise(each[child.link], cells[root.link])) return this.#apart(tables, request);
      if (each[child.link] !== null) row.lists[0]?.push(loadedRow(child, row, request.id, each));
    }
    if (parts.length === 2) return row;
    return readChildren(tables, parts.slice(2), [row]).then((torn) =>
      torn.length > 0 ? this.#apart(tables, request) : row,
    );
  }

  async #apart(tables: AppTables, request: Request): Promise<Row | undefined> {
    return (await this.#together(tables, [request]))[0];
  }

  async #together(tables: AppTables, requests: readonly Request[]): Promise<(Row | undefined)[]> {
    const among = { column: this.layout.root.link, cells: requests.map(({ cell }) => cell) };
    const rows = await readRows(tables, this.type, this.layout, { among });
    const byId = new Map(rows.map((row) => [row.id, row]));
    const taken = new Set<Row>();
    return requests.map(({ id }) => {
      const row = byId.get(id);
      if (!row || taken.has(row)) return row && copyOfRow(row);
      taken.add(row);
      return row;
    });
  }
}

function isLarge(cell: Cell): boolean {
  if (typeof cell === 'string') return cell.length > MAX_JOINED_TEXT;
  return ArrayBuffer.isView(cell)
    ? cell.byteLength > MAX_JOINED_TEXT
    : typeof cell === 'object' && cell !== null;
}
