import { chunksOf } from '../../support/chunks-of.js';

/** Within SQLite's limit on parameters, the lowest of the three. */
const IDS_PER_QUERY = 16_384;

/** Into lists that one query can take. */
export function slices<T>(items: readonly T[]): T[][] {
  return chunksOf(items, IDS_PER_QUERY);
}
