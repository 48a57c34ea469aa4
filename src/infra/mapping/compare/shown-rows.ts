import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { givenColumns, hasKey, type Image } from '../image.js';
import type { Part } from '../layout.js';
import { tokenOf } from '../print.js';
import { type Row, storedPrint, valueAt } from '../row.js';
import { Pairs } from './pairs.js';

/**
 * The rows of one of `parent`'s lists that the aggregate shows, each with its image. The images are
 * what `toRows` gave right after the load, so what a mapping normalizes is no change. They are paired
 * with the rows only now, because most lists never change.
 */
export function shownRows(parent: Row, place: number): Row[] {
  const rows = parent.lists[place] ?? [];
  if (!parent.paired[place]) {
    const part = parent.part.children[place] as Part;
    const images = parent.image?.lists[place];
    const paired = images && pair(part, images, rows);
    if (paired) for (const [at, row] of paired.entries()) row.image = images[at];
    // Keys that `toRows` makes up, such as positions, fit no stored row. Then the table is the truth.
    else for (const row of rows) row.image = storedImage(row, givenColumns(part, images ?? []));
    parent.paired[place] = true;
  }
  return rows.every(({ image }) => image) ? rows : rows.filter(({ image }) => image);
}

/**
 * Refuses to write a row that is held without its key, if one that `fromRows` left out looks the
 * same. The aggregate may be showing either.
 */
export function assertNoHiddenTwin(written: readonly Row[], hidden: readonly Row[]): void {
  const keyless = written.filter(({ image, fresh }) => !fresh && !hasKey(image as Image));
  const part = keyless[0]?.part;
  if (!part) return;
  const images = keyless.map(({ image }) => image as Image);
  const given = givenColumns(part, images);
  const twins = new Set(hidden.map((row) => stored(row, given)));
  if (!keyless.some((row) => twins.has(stored(row, given)))) return;
  throw new InvalidArgumentError(
    `A row of ${quote(part.name)} has changed or gone, but one that fromRows left out has the same values, ` +
      'so there is no telling which to write. Let toRows give their keys, or a column in which they differ.',
  );
}

/** The row of each image; nothing if one has none. */
function pair(
  part: Part,
  images: readonly Image[],
  rows: readonly Row[],
): readonly Row[] | undefined {
  const isExactly = (image: Image, row: Row): boolean =>
    image.prints.every(
      (print, column) => print === undefined || print === storedPrint(row, column),
    );
  if (
    images.length === rows.length &&
    images.every((image, at) => isExactly(image, rows[at] as Row))
  )
    return rows;

  const pairs = new Pairs(images, rows);
  pairs.by(
    (image) => (hasKey(image) ? shown(image, part.key) : undefined),
    (row) => stored(row, part.key),
  );
  const content = givenColumns(part, images).filter((column) => !part.key.includes(column));
  if (pairs.images.some(hasKey) || areShuffled(pairs.rowOf, content)) return undefined;
  // They may have a part of their key, if the rest is NULL or generated.
  const given = givenColumns(part, pairs.images);
  pairs.by(
    (image) => shown(image, given),
    (row) => stored(row, given),
  );

  // What is left differs in columns that the mapping normalizes. The others may still tell them apart.
  const all = (tokens: string[]): string => tokens.sort().join('\0');
  const intact = given.filter(
    (column) =>
      all(pairs.images.map((image) => shown(image, [column]))) ===
      all(pairs.rows.map((row) => stored(row, [column]))),
  );
  const distinct = new Set(pairs.rows.map((row) => stored(row, intact)));
  if (distinct.size === pairs.rows.length)
    pairs.by(
      (image) => shown(image, intact),
      (row) => stored(row, intact),
    );
  return pairs.images.length > 0 ? undefined : images.map((image) => pairs.rowOf.get(image) as Row);
}

/** Made-up keys may all exist, but on each other's rows. */
function areShuffled(rowOf: ReadonlyMap<Image, Row>, content: readonly number[]): boolean {
  const differing = [...rowOf]
    .map(([image, row]) => [shown(image, content), stored(row, content)] as const)
    .filter(([ofImage, ofRow]) => ofImage !== ofRow);
  const elsewhere = new Set(differing.map(([, ofRow]) => ofRow));
  return differing.some(([ofImage]) => elsewhere.has(ofImage));
}

function shown({ prints }: Image, columns: readonly number[]): string {
  return tokenOf(columns.map((column) => prints[column]));
}

function stored(row: Row, columns: readonly number[]): string {
  return tokenOf(columns.map((column) => storedPrint(row, column)));
}

function storedImage(row: Row, columns: readonly number[]): Image {
  const { part } = row;
  const each = <T>(read: (row: Row, column: number) => T): (T | undefined)[] =>
    part.columns.map((_, column) => (columns.includes(column) ? read(row, column) : undefined));
  return { part, values: each(valueAt), prints: each(storedPrint), source: row, lists: [] };
}
