import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { columnOf } from '../../stores/app-tables.js';
import {
  givenColumns,
  hasKey,
  type Image,
  ownToken,
  sameImage,
  sameList,
  wholeToken,
} from '../image.js';
import type { Part } from '../layout.js';
import { readable, tokenOf } from '../print.js';
import { printAt, type Row } from '../row.js';
import type { Hints } from './hints.js';
import { type Identities, mayBecome } from './identities.js';
import { Pairs } from './pairs.js';
import { valueKindOf } from '../../stores/value-kind.js';

/** The usual case: the list has the rows that it had, in their order, whatever changed in them. */
export function areAligned(part: Part, rows: readonly Row[], images: readonly Image[]): boolean {
  return (
    rows.length === images.length &&
    images.every((image, at) => {
      const old = rows[at]?.image as Image;
      if (!hasKey(image)) return sameImage(old, image);
      if (part.primary >= 0 && old.prints[part.primary] !== image.prints[part.primary])
        return false;
      return part.key.every((column) => old.prints[column] === image.prints[column]);
    })
  );
}

/**
 * Finds the stored row that each image of a list stands for. An image without one is a new row.
 *
 * @param shown The list's images as they were.
 */
export function match(
  part: Part,
  rows: readonly Row[],
  shown: readonly Image[] | undefined,
  images: readonly Image[],
  identities: Identities,
  hints: Hints,
): Map<Image, Row> {
  const keyOf = (image: Image): string | undefined => (hasKey(image) ? givenKey(image) : undefined);
  assertDistinct(part, images.map(keyOf));
  if (!hints.rowsMatter && keysOnlyOrder(part, rows, shown, images))
    return inOrder(rows, images, hints.rowsMatter === false);

  const pairs = new Pairs(
    images.filter((image) => !identities.rowOf(image)),
    rows.filter((row) => !identities.isTaken(row)),
  );
  pairs.by(keyOf, storedKey);
  if (!pairs.images.every(hasKey)) matchWithoutKeys(part, pairs, hints);

  const { rowOf } = pairs;
  for (const image of images) {
    const row = identities.rowOf(image) ?? rowOf.get(image);
    if (row && mayBecome(row, image)) rowOf.set(image, row);
    else rowOf.delete(image);
  }
  return rowOf;
}

function givenKey({ part, prints }: Image): string {
  return tokenOf(part.key.map((column) => prints[column]));
}

function storedKey(row: Row): string {
  return tokenOf(row.part.key.map((column) => printAt(row, column)));
}

/** For rows that the aggregate holds without their keys, the surest sign first. */
function matchWithoutKeys(part: Part, pairs: Pairs, { referenced }: Hints): void {
  const by = (sign: (image: Image) => unknown, among: (row: Row) => boolean = () => true): void => {
    const signOf = (image: Image): unknown => (hasKey(image) ? undefined : sign(image));
    pairs.by(signOf, (row) => (among(row) ? signOf(row.image as Image) : undefined));
  };
  const values = (columns: readonly number[]) => (image: Image) => {
    const prints = columns.map((column) => (column === part.link ? '' : image.prints[column]));
    return prints.some((print) => print === undefined || print === null)
      ? undefined
      : tokenOf(prints);
  };
  by(({ source }) => source);
  by(wholeToken);
  by(ownToken);
  // What is left out of a key may be NULL, and not generated.
  pairs.by(
    (image) => (hasKey(image) ? undefined : givenKey(image)),
    (row) =>
      row.part.key.some((column) => row.cells[column] === null) ? storedKey(row) : undefined,
  );
  for (const columns of referenced) by(values(columns));
  // The unit may have passed on the key of a row that it flushed, and has yet to learn it itself.
  for (const column of part.columns.keys())
    if (column !== part.link) by(values([column]), ({ fresh }) => fresh);
}

/**
 * Whether the generated keys are all that keeps the list's order, and mean nothing else. Then a row
 * that has changed its place has changed.
 */
function keysOnlyOrder(
  part: Part,
  rows: readonly Row[],
  shown: readonly Image[] | undefined,
  images: readonly Image[],
): boolean {
  const [key = -1, ...more] = part.order;
  if (key < 0 || more.length > 0 || part.children.length > 0 || images.some(hasKey)) return false;
  const old = rows.map(({ image }) => image as Image);
  return (
    ['number', 'bigint'].includes(valueKindOf(columnOf(part, key))) &&
    !old.some(hasKey) &&
    givenColumns(part, [...old, ...images]).length === part.columns.length - 2 &&
    sameList(old, shown)
  );
}

/**
 * Keeps the rows of as many leading images as the stored order allows. New keys sort behind them.
 *
 * @param mayEdit Whether a row may take other values, since it has nothing that they would inherit.
 */
function inOrder(
  rows: readonly Row[],
  images: readonly Image[],
  mayEdit: boolean,
): Map<Image, Row> {
  const rowOf = new Map<Image, Row>();
  if (rows.length === 0) return rowOf;
  const lastRow = new Map(rows.map(({ image }, at) => [ownToken(image as Image), at]));
  const lastImage = new Map(images.map((image, at) => [ownToken(image), at]));
  for (const [at, row] of rows.entries()) {
    const [old, next] = [row.image as Image, images[rowOf.size]];
    if (!next) break;
    // Where neither has an equal to come, the row has changed in its place.
    const edited = (): boolean =>
      (lastRow.get(ownToken(next)) ?? -1) <= at &&
      (lastImage.get(ownToken(old)) ?? -1) <= rowOf.size &&
      givenColumns(old.part, [old]).every((column) => next.prints[column] !== undefined);
    if (sameImage(old, next) || (mayEdit && edited())) rowOf.set(next, row);
  }
  return rowOf;
}

function assertDistinct({ name }: Part, keys: readonly (string | undefined)[]): void {
  const seen = new Set<string>();
  for (const key of keys) {
    if (key === undefined) continue;
    if (seen.has(key)) {
      throw new InvalidArgumentError(
        `toRows gave ${quote(name)} two rows with the key ${quote(readable(key))}. ` +
          'Give the child a `key` that tells them apart.',
      );
    }
    seen.add(key);
  }
}
