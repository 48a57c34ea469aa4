import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { columnOf, type RowQuery } from '../../stores/app-tables.js';
import { noSuchColumn, type Part } from '../layout.js';

/** The conditions of `findBy`. Whatever would match every row by mistake is refused. */
export function equalTo(root: Part, values: unknown): NonNullable<RowQuery['equal']> {
  const entries = typeof values === 'object' && values !== null ? Object.entries(values) : [];
  if (entries.length === 0) {
    throw new InvalidArgumentError(
      "findBy() takes values of the root's columns, such as { status: 'open' }. To load all, use findWhere(undefined).",
    );
  }
  return entries.map(([property, value]: [string, unknown]) => {
    const place = root.places.get(property);
    if (place === undefined) throw noSuchColumn(root.table, property);
    if (value === undefined) {
      throw new InvalidArgumentError(
        `findBy() was given undefined for ${quote(property)}. Leave it out, or give null to match NULL.`,
      );
    }
    return [place, root.codec.encode(columnOf(root, place), value)];
  });
}
