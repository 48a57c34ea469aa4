import { groupBy } from '../../support/group-by.js';
import { givenColumns, hasKey, type Image, imageToken, ownToken, wholeToken } from '../image.js';
import type { Part } from '../layout.js';
import { type Row, storedPrint, storedToken } from '../row.js';
import { imageOfAlone } from './left-out.js';
import { Pairs } from './pairs.js';

/** Which loaded row each image of a list was made from, as far as their values tell. */
export interface Recognized {
  readonly rowOf: ReadonlyMap<Image, Row>;
  /** Whether each image has its row, and no key seems to be made up. */
  readonly complete: boolean;
  /** Those of the rows in whose place another would do as well. */
  readonly doubtful: readonly Row[];
}

/** The usual case: `toRows` gave the rows back as they were loaded. */
export function areAsLoaded(part: Part, images: readonly Image[], rows: readonly Row[]): boolean {
  const isExactly = (image: Image, row: Row): boolean =>
    image.prints.every(
      (print, column) => print === undefined || print === storedPrint(row, column),
    );
  return (
    images.length === rows.length &&
    images.every((image, at) => isExactly(image, rows[at] as Row)) &&
    (part.children.length === 0 || likeParents(part, images).size === 0)
  );
}

export function recognize(part: Part, images: readonly Image[], rows: readonly Row[]): Recognized {
  const pairs = new Pairs(images, rows);
  const { rowOf } = pairs;
  const by = (columns: readonly number[], among: (image: Image) => boolean): void => {
    pairs.by(
      (image) => (among(image) ? imageToken(image, columns) : undefined),
      (row) => storedToken(row, columns),
    );
  };
  const given = givenColumns(part, images);
  const content = given.filter((column) => !part.key.includes(column));

  const alike = likeParents(part, images);
  if (alike.size > 0) {
    pairs.by(
      (image) => (alike.has(image) ? wholeToken(image) : undefined),
      (row) => {
        const image = imageOfAlone(row);
        return image && wholeToken(image);
      },
    );
  }
  // Several rows may have one key, so the surer signs go first.
  if (given.includes(part.primary)) by([...part.key, part.primary], hasKey);
  by(given, hasKey);
  const sure = new Set(rowOf.keys());
  const sharingKeys = groupBy(pairs.rows, (row) => storedToken(row, part.key));
  by(part.key, hasKey);
  if (pairs.images.some(hasKey) || areShuffled(rowOf, content))
    return { rowOf, complete: false, doubtful: [] };
  recognizeWithoutKeys(part, pairs, by);

  const spare = (columns: readonly number[]): Set<string> =>
    new Set(pairs.rows.map((row) => storedToken(row, columns)));
  const [twins, contents] = [spare(given), spare(content)];
  const hasRival = (image: Image): boolean =>
    sure.has(image)
      ? twins.has(imageToken(image, given))
      : sharingKeys.get(imageToken(image, part.key))?.length !== 1 ||
        contents.has(imageToken(image, content));
  const doubtful = [...rowOf].flatMap(([image, row]) =>
    hasKey(image) && hasRival(image) ? row : [],
  );
  return { rowOf, complete: pairs.images.length === 0, doubtful };
}

function recognizeWithoutKeys(
  part: Part,
  pairs: Pairs,
  by: (columns: readonly number[], among: () => boolean) => void,
): void {
  // They may have a part of their key, if the rest is NULL or generated.
  const given = givenColumns(part, pairs.images);
  by(given, () => true);

  // What is left differs in columns that the mapping normalizes. The others may still tell them apart.
  const all = (tokens: string[]): string => tokens.sort().join('\0');
  const intact = given.filter(
    (column) =>
      all(pairs.images.map((image) => imageToken(image, [column]))) ===
      all(pairs.rows.map((row) => storedToken(row, [column]))),
  );
  const distinct = new Set(pairs.rows.map((row) => storedToken(row, intact)));
  if (distinct.size === pairs.rows.length) by(intact, () => true);
}

/** The images that only the rows under them can tell from another. */
function likeParents(part: Part, images: readonly Image[]): ReadonlySet<Image> {
  const parents = part.children.length > 0 ? images.filter((image) => !hasKey(image)) : [];
  const groups = [...groupBy(parents, ownToken).values()];
  return new Set(groups.filter((group) => group.length > 1).flat());
}

/** Made-up keys may all exist, but on each other's rows. */
function areShuffled(rowOf: ReadonlyMap<Image, Row>, content: readonly number[]): boolean {
  const differing = [...rowOf]
    .filter(([image]) => hasKey(image))
    .map(([image, row]) => [imageToken(image, content), storedToken(row, content)] as const)
    .filter(([ofImage, ofRow]) => ofImage !== ofRow);
  const elsewhere = new Set(differing.map(([, ofRow]) => ofRow));
  return differing.some(([ofImage]) => elsewhere.has(ofImage));
}
