import { groupBy } from '../../support/group-by.js';
import { type Cell, cellText, type Shape } from '../app-tables.js';

type Rows = readonly (readonly Cell[])[];

/**
 * The `returning` cells of each row that an insert sent, from its table before and after. Nothing if
 * the columns that were stored just as they were sent do not tell the rows apart.
 */
export function newRows(
  { set, returning }: Shape,
  sent: Rows,
  before: Rows,
  after: Rows,
): Cell[][] | undefined {
  const known = new Set(before.map((row) => textOf(row, returning)));
  const added = after.filter((row) => !known.has(textOf(row, returning)));
  const returned = (row: readonly Cell[]): Cell[] => returning.map((column) => row[column]);
  if (sent.length === 1) return [returned(added[0] ?? [])];

  const all = (rows: Rows, at: number): string =>
    rows
      .map((row) => textOf(row, [at]))
      .sort()
      .join();
  const places = [...set.keys()];
  const intact = places.filter((at) => all(sent, at) === all(added, set[at] as number));
  const columns = intact.map((at) => set[at] as number);
  // Only rows that are equal in all may take each other's keys.
  const kinds = (among: number[]): number => new Set(sent.map((row) => textOf(row, among))).size;
  const comparable = sent.every((row) => row.every((cell) => !isOpaque(cell)));
  if (kinds(intact) < (comparable ? kinds(places) : sent.length)) return undefined;

  const waiting = groupBy(added, (row) => textOf(row, columns));
  const found = sent.flatMap((row) => waiting.get(textOf(row, intact))?.splice(-1) ?? []);
  return found.length === sent.length ? found.map(returned) : undefined;
}

function textOf(row: readonly Cell[], places: readonly number[]): string {
  return JSON.stringify(places.map((at) => (row[at] === null ? null : cellText(row[at]))));
}

function isOpaque(cell: Cell): boolean {
  return typeof cell === 'object' && cell !== null && !ArrayBuffer.isView(cell);
}
