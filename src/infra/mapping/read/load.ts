import { type AppTables, type Cell, cellText } from '../../stores/app-tables.js';
import type { Session } from '../../stores/port.js';
import { SharedLoads } from '../../stores/shared-loads.js';
import { andThen, type Awaitable } from '../../support/async.js';
import { hasCustomId, idOf } from '../ids.js';
import { isInert } from '../inert.js';
import type { Layout, Part } from '../layout.js';
import { copyOfRow, loadedRow, type Row } from '../row.js';
import { isSpeltOtherwise, readChildren, readRows } from './read-rows.js';
import { hasRepeatedChild } from './shared-ids.js';

/** A join repeats the root beside each row of its child, so it is for small aggregates only. */
const MAX_JOINED_ROWS = 32;
const MAX_JOINED_TEXT = 2048;
const LOADS_APART_AFTER_A_LARGE_ONE = 100;

interface Request {
  readonly id: string;
  readonly cell: Cell;
}
type Answers = (Row | undefined)[];

/**
 * Loads the rows of one class's aggregates by id. Outside a transaction, loads that start together
 * share their queries. It avoids `await`, whose promises a lone load on SQLite would feel.
 */
export class Loader {
  readonly #shared = new SharedLoads(({ tables }: Session, requests: readonly Request[]) =>
    andThen(this.#read(tables, requests, idOf), (roots) => answers(requests, roots)),
  );
  /** For ids of the application's own type, which a shared query must not decode. */
  readonly #sharedByCell = new SharedLoads(({ tables }: Session, requests: readonly Request[]) =>
    andThen(this.#read(tables, requests, byCell), (roots) => requests.map(() => roots)),
  );
  #loadsApart = 0;

  constructor(
    private readonly type: string,
    private readonly layout: Layout,
  ) {}

  load(session: Session, request: Request): Awaitable<Row | undefined> {
    if (!session.sharesLoads || !isInert(request.cell)) return this.#alone(session, request);
    return hasCustomId(this.layout.root)
      ? this.#loadByCell(session, request)
      : this.#shared.load(session, request);
  }

  #alone({ tables }: Session, request: Request): Awaitable<Row | undefined> {
    return andThen(this.#read(tables, [request], idOf), (roots) => answers([request], roots)[0]);
  }

  async #loadByCell(session: Session, request: Request): Promise<Row | undefined> {
    const roots = await this.#sharedByCell.load(session, request);
    const name = cellText(request.cell);
    const row = roots.find(({ id }) => id === name);
    // The database may give a cell back in another spelling than it was sent in.
    if (!row) return roots.length > 0 ? this.#alone(session, request) : undefined;
    const { root } = this.layout;
    return idOf(root, row.cells[root.link]) === request.id ? copyOfRow(row, request.id) : undefined;
  }

  /** Saves a query by reading the roots together with their first child. */
  #read(tables: AppTables, requests: readonly Request[], nameOf: typeof idOf): Awaitable<Row[]> {
    const apart = (): Promise<Row[]> => {
      const among = { column: this.layout.root.link, cells: requests.map(cellOf) };
      return readRows(tables, this.type, this.layout, { among }, nameOf);
    };
    const [child] = this.layout.root.children;
    if (!child) return apart();
    const reading = tables.readWithRoots
      ? tables.readWithRoots(child, requests.map(cellOf))
      : this.#join(tables, child, requests);
    return andThen(reading, (rows) => {
      const roots = rows && rootsOf(child, rows, nameOf);
      if (!roots) return apart();
      const { parts } = this.layout;
      if (parts.length === 2) return roots;
      return readChildren(tables, parts.slice(2), roots).then((torn) =>
        torn.length > 0 ? apart() : roots,
      );
    });
  }

  /** For a lone load only: with several roots, MySQL copies each beside all its rows before the limit. */
  #join(
    tables: AppTables,
    child: Part,
    requests: readonly Request[],
  ): Awaitable<Cell[][] | undefined> {
    if (requests.length > 1 || this.#loadsApart-- > 0) return undefined;
    const { cell } = requests[0] as Request;
    return andThen(tables.readWithRoot(child, cell, MAX_JOINED_ROWS + 1), (joined) => {
      const cut = joined.length > MAX_JOINED_ROWS;
      const large = cut || joined[0]?.slice(child.columns.length).some(isLarge);
      this.#loadsApart = large ? LOADS_APART_AFTER_A_LARGE_ONE : 0;
      return cut ? undefined : joined;
    });
  }
}

function byCell(_root: Part, cell: Cell): string {
  return cellText(cell);
}

function cellOf({ cell }: Request): Cell {
  return cell;
}

/**
 * The roots of joined rows, with those rows under them. Nothing if it is in doubt whose one is,
 * or whether two roots have one id.
 */
function rootsOf(child: Part, joined: readonly Cell[][], nameOf: typeof idOf): Row[] | undefined {
  const root = child.parent as Part;
  const width = child.columns.length;
  const found = new Map<string, Row>();
  for (const cells of joined) {
    const link = cells[width + root.link];
    if (isSpeltOtherwise(cells[child.link], link)) return undefined;
    const key = cellText(link);
    let row = found.get(key);
    if (row && cells[child.link] === null) return undefined;
    if (!row)
      found.set(key, (row = loadedRow(root, undefined, nameOf(root, link), cells.slice(width))));
    if (cells[child.link] !== null) row.lists[0]?.push(loadedRow(child, row, row.id, cells));
  }
  const roots = [...found.values()];
  return roots.some(hasRepeatedChild) ? undefined : roots;
}

/** By exact id, since the column's collation may ignore case or trailing spaces. No two share a row. */
function answers(requests: readonly Request[], rows: readonly Row[]): Answers {
  if (requests.length === 1) return [rows.find(({ id }) => id === requests[0]?.id)];
  const byId = new Map(rows.map((row) => [row.id, row]));
  const taken = new Set<Row>();
  return requests.map(({ id }) => {
    const row = byId.get(id);
    if (!row || taken.has(row)) return row && copyOfRow(row);
    taken.add(row);
    return row;
  });
}

function isLarge(cell: Cell): boolean {
  if (typeof cell === 'string') return cell.length > MAX_JOINED_TEXT;
  return ArrayBuffer.isView(cell)
    ? cell.byteLength > MAX_JOINED_TEXT
    : typeof cell === 'object' && cell !== null;
}
