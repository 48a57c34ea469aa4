import { is, SQL } from 'drizzle-orm';
import { type Cell, cellText, columnOf } from '../../stores/app-tables.js';
import { valueKindOf } from '../../stores/value-kind.js';
import { groupBy } from '../../support/group-by.js';
import type { RowChange } from '../change.js';
import { isExact, type Row } from '../row.js';
import type { Schema } from '../schema.js';

const leftOutByKey = new WeakMap<readonly Row[], Map<string, Row[]>>();

/** The columns by which a write finds a child's row, beside its `link`. */
export function addressOf(change: RowChange, schema: Schema): readonly number[] {
  const { part, cells } = change;
  if (schema.hasOwnId(part)) {
    const id = cells[part.primary] ?? null;
    if (id !== null && !is(id, SQL)) return [part.primary];
  }
  const twins = part.parent && !schema.tellsApart(part) && leftOutTwins(change);
  if (!twins) return part.key;
  const apart = twins.flatMap((twin) => columnApartFrom(twin, change, schema) ?? []);
  return [...new Set([...part.key, ...apart])];
}

/** The rows with the same key that `fromRows` left out, such as soft-deleted ones. */
function leftOutTwins({ part, before }: RowChange): Row[] | undefined {
  const list = before?.parent?.lists[before.parent.part.children.indexOf(before.part)];
  if (!before || !list) return undefined;
  const keyOf = ({ cells }: Row): string => part.key.map((at) => cellText(cells[at])).join('\0');
  let byKey = leftOutByKey.get(list);
  if (!byKey) {
    byKey = groupBy(
      list.filter(({ image }) => !image),
      keyOf,
    );
    leftOutByKey.set(list, byKey);
  }
  return byKey.size > 0 ? byKey.get(keyOf(before)) : undefined;
}

/** Without one, the write matches both rows, and is refused for that. */
function columnApartFrom(
  twin: Row,
  { part, cells }: RowChange,
  schema: Schema,
): number | undefined {
  const { filled } = schema.of(part);
  // What an insert left out is NULL, unless the database has a default for it.
  const own = (column: number): Cell =>
    cells[column] === undefined && !filled[column] ? null : cells[column];
  const differing = [...part.columns.keys()].filter(
    (column) => column !== part.link && cellText(own(column)) !== cellText(twin.cells[column]),
  );
  return (
    differing.find((column) => own(column) === null) ??
    differing.find(
      (column) => isExact(own(column)) && valueKindOf(columnOf(part, column)) !== 'json',
    )
  );
}
