// Which stored rows `fromRows` leaves out, such as soft-deleted ones. Their values cannot tell, since
// a deleted row may equal a live one in all that `toRows` gives. So the mapping is tried on fewer rows.
import { cellText, rootOf } from '../../stores/app-tables.js';
import { unlessItThrows } from '../../support/errors.js';
import { groupBy } from '../../support/group-by.js';
import { givenColumns, hasKey, type Image, imageOf, imageToken, sameList } from '../image.js';
import type { Part } from '../layout.js';
import { inContextOf, type Row, rowsToRebuild, storedPrint, storedToken } from '../row.js';

type Rows = readonly Row[];
/** Nothing where the mapping threw. */
type Shown = readonly Image[] | undefined;

/**
 * The rows of a loaded list that its images were made from, in their order. Nothing if the mapping
 * does not show that.
 *
 * @param rows At least one.
 * @param guess Spares the search if it is right.
 */
export function sourcesOf(
  images: readonly Image[],
  rows: Rows,
  guess: ReadonlySet<Row>,
): Rows | undefined {
  const show = (some: Rows): Shown => imagesOfOnly(rows[0] as Row, some);
  const guessed = rows.filter((row) => guess.has(row));
  if (show(without(rows, guessed))?.length === 0 && sameList(show(guessed), images)) return guessed;
  const whole = show(rows);
  if (whole?.length !== images.length || showsOtherRows(images, whole, rows)) return undefined;
  return new Search(images, rows, whole).run(guessed);
}

/**
 * Whether a second load has traded one stored value for another, as when the mapping chooses rows by
 * the clock. Trying it now then says nothing about the first load. A random default is in no row.
 */
function showsOtherRows(images: readonly Image[], again: readonly Image[], rows: Rows): boolean {
  return givenColumns((rows[0] as Row).part, images).some((column) => {
    const now = new Set(again.map(({ prints }) => prints[column]));
    const gone = new Set(
      images.map(({ prints }) => prints[column]).filter((print) => !now.has(print)),
    );
    return gone.size > 0 && rows.some((row) => gone.has(storedPrint(row, column)));
  });
}

class Search {
  readonly #part: Part;
  /** The columns that come out the same at each load. A random default or a salted value does not. */
  readonly #steady: readonly number[];
  /** What the mapping makes up without any row. */
  readonly #defaults: readonly Image[];

  /** @param again The images of a second load. */
  constructor(
    private readonly images: readonly Image[],
    private readonly rows: Rows,
    again: readonly Image[],
  ) {
    this.#part = (rows[0] as Row).part;
    this.#steady = givenColumns(this.#part, images).filter((column) =>
      images.every(({ prints }, at) => prints[column] === again[at]?.prints[column]),
    );
    this.#defaults = this.#show([]) ?? [];
  }

  run(guessed: Rows): Rows | undefined {
    for (const candidate of [guessed, ...this.#groupsOfLikeRows()]) {
      if (this.#defaults.length > 0 || !this.#explains(candidate)) continue;
      const others = without(this.rows, candidate);
      const shown = this.#show(others);
      if (shown ? shown.length === 0 : !this.#hasUnderstudy(candidate, others)) return candidate;
    }
    const found = new Set(this.#withEffect(this.rows));
    for (const row of this.#standingForDefaults(found)) found.add(row);
    const sources = this.rows.filter((row) => found.has(row));
    const fits =
      this.#explains(sources) && !this.#hasUnderstudy(sources, without(this.rows, sources));
    return fits ? sources : undefined;
  }

  /** Most filters ask for one value of one column. So the rows with it are as many as the images. */
  #groupsOfLikeRows(): Rows[] {
    return [...this.#part.columns.keys()]
      .flatMap((column) => [...groupBy(this.rows, ({ cells }) => cellText(cells[column])).values()])
      .filter(({ length }) => length === this.images.length);
  }

  /** By halves. A mapping that throws for a single row may insist on one that it shows. */
  #withEffect(some: Rows): Rows {
    const shown = this.#show(some);
    if (shown ? this.#areAlike(shown, this.#defaults) : some.length === 1) return [];
    if (some.length === 1 || (shown?.length === some.length && this.#defaults.length === 0))
      return some;
    const half = some.length >> 1;
    return [...this.#withEffect(some.slice(0, half)), ...this.#withEffect(some.slice(half))];
  }

  /** A row that holds what the mapping would make up anyway has no effect, and yet is not left out. */
  #standingForDefaults(found: ReadonlySet<Row>): Rows {
    const defaults = this.#defaults;
    const columns = defaults.every(hasKey) ? this.#part.key : givenColumns(this.#part, defaults);
    const wanted = new Set(defaults.map((image) => imageToken(image, columns)));
    for (const row of found) wanted.delete(storedToken(row, columns));
    return this.rows.filter((row) => wanted.has(storedToken(row, columns)));
  }

  /** Whether one of the others is shown just as well in the place of the row with its key. */
  #hasUnderstudy(sources: Rows, others: Rows): boolean {
    const keyOf = (row: Row): string => storedToken(row, this.#part.key);
    const places = new Map(sources.map((row, at) => [keyOf(row), at]));
    return others.some((other) => {
      const at = places.get(keyOf(other));
      return at !== undefined && this.#explains(sources.with(at, other));
    });
  }

  #explains(some: Rows): boolean {
    const shown = this.#show(some);
    return shown !== undefined && this.#areAlike(shown, this.images);
  }

  #areAlike(a: readonly Image[], b: readonly Image[]): boolean {
    const tokenAt = (list: readonly Image[], at: number): string =>
      imageToken(list[at] as Image, this.#steady);
    return a.length === b.length && a.every((_, at) => tokenAt(a, at) === tokenAt(b, at));
  }

  #show(some: Rows): Shown {
    return imagesOfOnly(this.rows[0] as Row, some);
  }
}

/** What the mapping makes of one loaded row, if that is one image. */
export function imageOfAlone(row: Row): Image | undefined {
  const images = imagesOfOnly(row, [row]);
  return images?.length === 1 ? images[0] : undefined;
}

function without(rows: Rows, some: Rows): Rows {
  const dropped = new Set(some);
  return rows.filter((row) => !dropped.has(row));
}

/**
 * The images of `member`'s list, had it been loaded with these rows. Each list above it keeps only the
 * row that leads to it, so that the work does not grow with their length.
 */
function imagesOfOnly(member: Row, rows: Rows): Shown {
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
  let images: Shown = unlessItThrows(() => [inContextOf(member, rebuild)]);
  for (const place of path) images = images?.length === 1 ? images[0]?.lists[place] : undefined;
  return images;
}
