// Which stored rows `fromRows` leaves out, such as soft-deleted ones. Their values cannot tell, since
// a deleted row may equal a live one in all that `toRows` gives. So the mapping is tried on fewer rows.
import { rootOf } from '../../stores/app-tables.js';
import { unlessItThrows } from '../../support/errors.js';
import { givenColumns, hasKey, type Image, imageOf, imageToken, sameList } from '../image.js';
import type { Part } from '../layout.js';
import { inContextOf, type Row, rowsToRebuild, storedToken } from '../row.js';

/**
 * The rows of a loaded list that its images were made from, in their order. Nothing if the mapping
 * does not show that, as when it throws for a part of the list.
 *
 * @param rows At least one.
 * @param guess Spares the search if it is right.
 */
export function sourcesOf(
  images: readonly Image[],
  rows: readonly Row[],
  guess: ReadonlySet<Row>,
): readonly Row[] | undefined {
  const show = (some: readonly Row[]): readonly Image[] | undefined =>
    imagesOfOnly(rows[0] as Row, some);
  const [guessed, others] = [
    rows.filter((row) => guess.has(row)),
    rows.filter((row) => !guess.has(row)),
  ];
  if (show(others)?.length === 0 && sameList(show(guessed), images)) return guessed;

  // What the mapping makes up without any row. One that throws may insist on having a row.
  const defaults = show([]) ?? [];
  const search = (some: readonly Row[]): readonly Row[] => {
    const shown = show(some);
    if (shown ? sameList(shown, defaults) : some.length === 1) return [];
    if (some.length === 1 || (shown?.length === some.length && defaults.length === 0)) return some;
    const half = some.length >> 1;
    return [...search(some.slice(0, half)), ...search(some.slice(half))];
  };
  const found = new Set([guessed, others].flatMap((some) => (some.length > 0 ? search(some) : [])));
  for (const row of standingFor(defaults, rows, found)) found.add(row);
  const sources = rows.filter((row) => found.has(row));
  return sameList(show(sources), images) ? sources : undefined;
}

/** What the mapping makes of one loaded row, if that is one image. */
export function imageOfAlone(row: Row): Image | undefined {
  const images = imagesOfOnly(row, [row]);
  return images?.length === 1 ? images[0] : undefined;
}

/** A row that holds what the mapping would make up anyway changes nothing, and yet is not left out. */
function standingFor(
  defaults: readonly Image[],
  rows: readonly Row[],
  found: ReadonlySet<Row>,
): Row[] {
  const { part } = rows[0] as Row;
  const columns = defaults.every(hasKey) ? part.key : givenColumns(part, defaults);
  const wanted = new Set(defaults.map((image) => imageToken(image, columns)));
  for (const row of found) wanted.delete(storedToken(row, columns));
  return rows.filter((row) => wanted.has(storedToken(row, columns)));
}

/**
 * The images of `member`'s list, had it been loaded with these rows. Each list above it keeps only the
 * row that leads to it, so that the work does not grow with their length.
 */
function imagesOfOnly(member: Row, rows: readonly Row[]): readonly Image[] | undefined {
  const path: number[] = [];
  let list = rows;
  for (let { parent, part } = member; parent; { parent, part } = parent) {
    const place = parent.part.children.indexOf(part);
    path.unshift(place);
    list = [{ ...parent, lists: parent.lists.with(place, [...list]) }];
  }
  const { mapping } = member.part;
  const root = rootOf(member.part) as Part;
  const rebuild = (): Image =>
    imageOf({ root }, mapping.toRows(mapping.fromRows(rowsToRebuild(list[0] as Row) as never)));
  let images: readonly Image[] | undefined = unlessItThrows(() => [inContextOf(member, rebuild)]);
  for (const place of path) images = images?.length === 1 ? images[0]?.lists[place] : undefined;
  return images;
}
