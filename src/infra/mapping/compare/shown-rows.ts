import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { columnOf } from '../../stores/app-tables.js';
import { givenColumns, hasKey, type Image } from '../image.js';
import type { Part } from '../layout.js';
import { type Row, storedPrint, storedToken, valueAt } from '../row.js';
import { imageOfAlone, sourcesOf } from './left-out.js';
import { areAsLoaded, recognize, type Recognized } from './recognize.js';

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
    if (images && rows.length > 0) giveImages(part, images, rows);
    // A parent that was not recognized has no images of its rows, but the mapping can still say which it shows.
    else for (const row of sourcesUnder(parent, place)) row.image = storedImage(row, []);
    parent.paired[place] = true;
  }
  return rows.every(({ image }) => image) ? rows : rows.filter(({ image }) => image);
}

/** Refuses to write a row that may not be the one that the aggregate shows. */
export function assertCertain({ doubtful, part }: Row): void {
  if (!doubtful) return;
  throw new InvalidArgumentError(
    `A row of ${quote(part.name)} has changed or gone, but what toRows gave for it after the load fits several ` +
      'stored rows, or none, so there is no telling which to write. Let toRows give the primary key of each row.',
  );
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
  const twins = new Set(hidden.map((row) => storedToken(row, given)));
  if (!keyless.some((row) => twins.has(storedToken(row, given)))) return;
  throw new InvalidArgumentError(
    `A row of ${quote(part.name)} has changed or gone, but one that fromRows left out has the same values, ` +
      'so there is no telling which to write. Let toRows give their keys, or a column in which they differ.',
  );
}

/** Leaves those without one that `fromRows` left out. */
function giveImages(part: Part, images: readonly Image[], rows: readonly Row[]): void {
  if (areAsLoaded(part, images, rows)) {
    for (const [at, row] of rows.entries()) row.image = images[at];
    return;
  }
  const guess = recognize(part, images, rows);
  const sources = isBeyondDoubt(part, guess, rows)
    ? rows
    : sourcesOf(images, rows, new Set(guess.rowOf.values()));
  const { rowOf, complete, doubtful } =
    sources && sources.length < rows.length ? recognize(part, images, sources) : guess;
  if (complete) {
    for (const [image, row] of rowOf) row.image = image;
    for (const row of doubtful) row.doubtful = true;
    return;
  }
  // Keys that `toRows` makes up, such as positions, fit no stored row. Then the table is the truth.
  const given = givenColumns(part, images);
  for (const row of sources ?? rows) {
    row.image = storedImage(row, given);
    row.doubtful = !sources && rows.length > images.length;
  }
}

function sourcesUnder(parent: Row, place: number): readonly Row[] {
  const rows = parent.lists[place] ?? [];
  const images = rows.length > 0 ? imageOfAlone(parent)?.lists[place] : undefined;
  return (images && images.length < rows.length && sourcesOf(images, rows, new Set())) || rows;
}

/** No row is left over, or the aggregate holds ids that it cannot have made up. */
function isBeyondDoubt(part: Part, { rowOf, complete }: Recognized, rows: readonly Row[]): boolean {
  const { primary } = part;
  const holdsId = ([image, row]: [Image, Row]): boolean =>
    image.prints[primary] === storedPrint(row, primary);
  return (
    complete &&
    (rowOf.size === rows.length ||
      (primary >= 0 && columnOf(part, primary).hasDefault && [...rowOf].every(holdsId)))
  );
}

function storedImage(row: Row, columns: readonly number[]): Image {
  const { part } = row;
  const each = <T>(read: (row: Row, column: number) => T): (T | undefined)[] =>
    part.columns.map((_, column) => (columns.includes(column) ? read(row, column) : undefined));
  return { part, values: each(valueAt), prints: each(storedPrint), source: row, lists: [] };
}
