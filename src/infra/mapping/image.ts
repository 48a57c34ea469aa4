import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { columnOf } from '../stores/app-tables.js';
import { type Layout, noSuchColumn, type Part } from './layout.js';
import { type Print, printOf, tokenOf } from './print.js';

/** A row as `toRows` gave it at one moment, by the places of the columns. Those left out are undefined. */
export interface Image {
  readonly part: Part;
  readonly values: readonly unknown[];
  readonly prints: readonly Print[];
  /** The object that it was made from. */
  readonly source: unknown;
  /** For each of the part's children. */
  readonly lists: readonly (readonly Image[])[];
}

const NO_LISTS: Image['lists'] = [];

/** @param rows What `toRows` gave. */
export function imageOf({ root }: Pick<Layout, 'root'>, rows: unknown): Image {
  const given = (rows ?? {}) as Record<string, unknown>;
  return rowImage(root, given.root, given);
}

/** Whether they have the same rows in the same order. */
export function sameImage(a: Image, b: Image): boolean {
  return (
    samePrints(a, b) &&
    a.lists.length === b.lists.length &&
    a.lists.every((list, at) => sameList(list, b.lists[at]))
  );
}

export function sameList(
  a: readonly Image[] | undefined,
  b: readonly Image[] | undefined,
): boolean {
  return !!a && a.length === b?.length && a.every((image, at) => sameImage(image, b[at] as Image));
}

/** False for a new row whose key the database will generate, or one that is held without its key. */
export function hasKey({ part, prints }: Image): boolean {
  return part.key.every((column) => prints[column] !== undefined);
}

/** The columns that at least one of the images gives. */
export function givenColumns(part: Part, images: readonly Image[]): number[] {
  return [...part.columns.keys()].filter((column) =>
    images.some(({ prints }) => prints[column] !== undefined),
  );
}

export function imageToken({ prints }: Image, columns: readonly number[]): string {
  return tokenOf(columns.map((column) => prints[column]));
}

/** Equal for images with equal values. */
export function ownToken({ prints }: Image): string {
  return tokenOf([...prints]);
}

/** The same, with the rows under them. */
export function wholeToken(image: Image): string {
  return JSON.stringify([ownToken(image), image.lists.map((list) => list.map(wholeToken))]);
}

function samePrints(a: Image, b: Image): boolean {
  for (let column = 0; column < a.prints.length; column++)
    if (a.prints[column] !== b.prints[column]) return false;
  return true;
}

/** @param holder Has the lists of its children: for a child, the row itself. */
function rowImage(part: Part, row: unknown, holder: unknown): Image {
  if (typeof row !== 'object' || row === null) {
    throw new InvalidArgumentError(
      'toRows must give an object for `root` and for each row of a child.',
    );
  }
  const values = new Array<unknown>(part.columns.length);
  const prints = new Array<Print>(part.columns.length);
  // V8 reads a property faster in this kind of loop than by a key from `Object.keys`.
  for (const property in row) {
    if (!Object.prototype.hasOwnProperty.call(row, property)) continue;
    const place = part.places.get(property);
    if (place === undefined) {
      if (row === holder && hasChild(part, property)) continue;
      // Drizzle would drop it without a word.
      throw noSuchColumn(part.table, property);
    }
    const value = (row as Record<string, unknown>)[property];
    if (!isGiven(part, place, value)) continue;
    values[place] = value;
    prints[place] = printOf(columnOf(part, place), value);
  }
  const lists = part.children.length > 0 ? listsOf(part, holder) : NO_LISTS;
  return { part, values, prints, source: row, lists };
}

function listsOf({ children }: Part, holder: unknown): Image[][] {
  return children.map((child) => {
    const rows = (holder as Record<string, unknown>)[child.name];
    if (!Array.isArray(rows))
      throw new InvalidArgumentError(`toRows must give an array for ${quote(child.name)}.`);
    // Spread, so that a hole is refused like any other row that is missing.
    return [...(rows as unknown[])].map((each) => rowImage(child, each, each));
  });
}

function hasChild({ children }: Part, property: string): boolean {
  return children.some(({ name }) => name === property);
}

/** Loaded rows may be passed through, with the columns that the library or the database fills in. */
function isGiven(part: Part, place: number, value: unknown): boolean {
  if (value === undefined || place === part.link || place === part.version) return false;
  const { notNull, generated } = columnOf(part, place);
  if (generated) return false;
  // A null key in a column that cannot hold one is yet to be generated.
  return value !== null || !notNull || !(place === part.primary || part.key.includes(place));
}
