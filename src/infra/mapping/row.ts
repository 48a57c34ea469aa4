import { is, SQL } from 'drizzle-orm';
import { type Cell, columnOf } from '../stores/app-tables.js';
import type { InContext } from '../support/async-context.js';
import { copyOf } from '../support/copy.js';
import type { Image } from './image.js';
import type { Part } from './layout.js';
import { type Print, printOf, tokenOf } from './print.js';

/** A stored row, as one transaction knows it. A save makes new ones, so a savepoint can go back. */
export interface Row {
  readonly part: Part;
  readonly parent: Row | undefined;
  /** The aggregate's id. */
  readonly id: string;
  /** Its aggregate's, once that is tracked. Only a root needs it. */
  inContext: InContext | undefined;
  /**
   * What the driver gave, or was given. A write finds its row by these, because a column's type may
   * lose something on the way to a value. What the database filled in unseen is undefined.
   */
  cells: Cell[];
  /** What the aggregate last showed of it. Nothing if `fromRows` left it out, or until `shownRows`. */
  image: Image | undefined;
  /** Whether that image may as well stand for another stored row. Then it must not be written. */
  doubtful: boolean;
  /** For each of the part's children. */
  readonly lists: Row[][];
  /** For each list, whether its rows have been given their images. */
  readonly paired: boolean[];
  /** Whether this transaction inserted it. */
  readonly fresh: boolean;
}

export function loadedRow(part: Part, parent: Row | undefined, id: string, cells: Cell[]): Row {
  const lists = part.children.map((): Row[] => []);
  return {
    part,
    parent,
    id,
    inContext: undefined,
    cells,
    image: undefined,
    doubtful: false,
    lists,
    paired: [],
    fresh: false,
  };
}

/** The same rows, for another unit. */
export function copyOfRow(row: Row, id = row.id, parent?: Row): Row {
  const copy = loadedRow(row.part, parent, id, row.cells);
  for (const [at, list] of row.lists.entries())
    copy.lists[at] = list.map((each) => copyOfRow(each, id, copy));
  return copy;
}

export function valueAt(row: Row, column: number): unknown {
  return inContextOf(row, () => decoded(row, column));
}

export function storedPrint(row: Row, column: number): Print {
  return inContextOf(row, () => printOf(columnOf(row.part, column), decoded(row, column)));
}

/** A save compares the rows of many aggregates, and a column's type may depend on whose a row is. */
export function inContextOf<T>({ inContext, parent }: Row, work: () => T): T {
  if (inContext) return inContext(work);
  return parent ? inContextOf(parent, work) : work();
}

/** A copy, because the aggregate may change it in place. */
function decoded({ part, cells }: Row, column: number): unknown {
  const cell = cells[column];
  if (typeof cell !== 'object')
    return cell === undefined ? cell : part.codec.decode(columnOf(part, column), cell);
  return is(cell, SQL) ? undefined : part.codec.decode(columnOf(part, column), copyOf(cell));
}

/** What the row holds, as far as it is known. A column of -1 is one that Drizzle does not know. */
export function printAt(row: Row, column: number): Print {
  const { part, parent } = row;
  if (column < 0) return undefined;
  if (column === part.link) return parent ? printAt(parent, parent.part.anchor) : row.id;
  const shown = row.image?.prints[column];
  return shown === undefined ? storedPrint(row, column) : shown;
}

/** Equal to `imageToken` of an image that has the row's stored values in these columns. */
export function storedToken(row: Row, columns: readonly number[]): string {
  return tokenOf(columns.map((column) => storedPrint(row, column)));
}

/** Whether the cell, if it is sent back, surely means what is stored. A float may not. */
export function isExact(cell: Cell): boolean {
  return ['string', 'boolean', 'bigint'].includes(typeof cell) || Number.isSafeInteger(cell);
}

/** What `fromRows` gets. */
export function rowsToRebuild(root: Row): object {
  return withLists({ root: objectOf(root) }, root);
}

function objectOf(row: Row): Record<string, unknown> {
  const object: Record<string, unknown> = {};
  const { properties } = row.part;
  for (let column = 0; column < properties.length; column++)
    object[properties[column] as string] = decoded(row, column);
  return object;
}

function withLists(holder: Record<string, unknown>, { part, lists }: Row): object {
  for (let at = 0; at < lists.length; at++)
    holder[(part.children[at] as Part).name] = lists[at]?.map((row) =>
      withLists(objectOf(row), row),
    );
  return holder;
}
