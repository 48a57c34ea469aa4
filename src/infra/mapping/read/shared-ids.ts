// Children are found by one column of their parent. If two rows have the same value there, as under a
// primary key of (tenant, id), each would show and write the other's children, and share its events.
import { getTableName } from 'drizzle-orm';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { type AppTables, type Cell, cellText, columnOf } from '../../stores/app-tables.js';
import type { Part } from '../layout.js';
import type { Row } from '../row.js';
import { slices } from './slices.js';

/** Refuses rows of one table of which two have the same `anchor`. */
export function assertUnshared(part: Part, rows: readonly (readonly Cell[])[]): void {
  if (rows.length < 2) return;
  const seen = new Set<string>();
  for (const cells of rows) {
    const anchor = cellText(cells[part.anchor]);
    if (seen.has(anchor)) throw shared(part, anchor);
    seen.add(anchor);
  }
}

/** The same for the whole table, as far as it concerns these rows. It takes a query. */
export async function assertUnsharedInTable(
  tables: AppTables,
  part: Part,
  rows: readonly Row[],
): Promise<void> {
  const column = part.anchor;
  const anchors = rows.map(({ cells }) => cells[column]).filter((cell) => cell !== null);
  for (const cells of slices(anchors))
    assertUnshared(part, await tables.read(part, { among: { column, cells } }));
}

/** Spares that query where a unique key rules it out. */
export async function assertUnsharedUnlessUnique(
  tables: AppTables,
  part: Part,
  rows: readonly Row[],
): Promise<void> {
  if (rows.length === 0 || (tables.hasNoCatalog && columnOf(part, part.anchor).primary)) return;
  const { uniqueKeys } = await tables.constraints(part, Infinity);
  const unique = uniqueKeys.some(
    ({ plain, columns }) => plain && columns.every((column) => column === part.anchor),
  );
  if (!unique) await assertUnsharedInTable(tables, part, rows);
}

/**
 * A join gives each child once for each root with its id. So a root whose first child is there just
 * once has its id to itself, and that takes no query to know.
 */
export function hasRepeatedChild({ lists: [list = []] }: Row): boolean {
  const [first] = list;
  if (!first) return false;
  const isLikeFirst = ({ cells }: Row): boolean =>
    first.part.columns.every((_, at) => cellText(cells[at]) === cellText(first.cells[at]));
  return list.some((row) => row !== first && isLikeFirst(row));
}

export function shared(
  { table, parent, properties, anchor }: Part,
  value: string,
): InvalidArgumentError {
  const [column, what] = parent
    ? ['The column that nested children hold', 'their children']
    : ["A mapping's `id`", 'their children and events'];
  return new InvalidArgumentError(
    `Table ${quote(getTableName(table))} has several rows whose ${quote(properties[anchor] ?? '')} is ${quote(value)}, ` +
      `so there is no telling ${what} apart. ${column} must be unique by itself, not only together ` +
      'with another column such as a tenant. Map one that is, or a view that shows only one of those rows.',
  );
}
