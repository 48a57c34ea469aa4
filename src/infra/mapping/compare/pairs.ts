import { groupBy } from '../../support/group-by.js';
import type { Image } from '../image.js';
import type { Row } from '../row.js';

/** Which stored row each image of a list stands for. Each rule pairs what the earlier ones left. */
export class Pairs {
  readonly rowOf = new Map<Image, Row>();
  #images: readonly Image[];
  #rows: readonly Row[];

  constructor(images: readonly Image[], rows: readonly Row[]) {
    this.#images = images;
    this.#rows = rows;
  }

  get images(): readonly Image[] {
    return this.#images;
  }

  get rows(): readonly Row[] {
    return this.#rows;
  }

  /** Pairs those with equal tokens, in their order. `undefined` is equal to nothing. */
  by(ofImage: (image: Image) => unknown, ofRow: (row: Row) => unknown): void {
    if (this.#images.length === 0 || this.#rows.length === 0) return;
    const waiting = groupBy(this.#rows.toReversed(), ofRow);
    waiting.delete(undefined);
    const taken = new Set<Row>();
    this.#images = this.#images.filter((image) => {
      const row = waiting.get(ofImage(image))?.pop();
      if (!row) return true;
      this.rowOf.set(image, row);
      taken.add(row);
      return false;
    });
    this.#rows = this.#rows.filter((row) => !taken.has(row));
  }
}
