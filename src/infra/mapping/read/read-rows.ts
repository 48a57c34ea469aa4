import { ConcurrencyError } from '../../../domain/errors.js';
import {
  type AppTables,
  type Cell,
  cellText,
  rootOf,
  type RowQuery,
} from '../../stores/app-tables.js';
import { idCell, idOf, versionOf } from '../ids.js';
import type { Layout, Part } from '../layout.js';
import { loadedRow, type Row } from '../row.js';
import {
  assertUnshared,
  assertUnsharedInTable,
  assertUnsharedUnlessUnique,
  hasRepeatedChild,
} from './shared-ids.js';
import { slices } from './slices.js';

const MAX_ROUNDS = 100;

/**
 * Reads whole aggregates with one query for each table. Each child query also gives the root's
 * version, so a commit between two queries shows, and those aggregates are read again.
 *
 * @param nameOf Gives the rows their `id`.
 */
export async function readRows(
  tables: AppTables,
  type: string,
  layout: Layout,
  query: RowQuery,
  nameOf = idOf,
): Promise<Row[]> {
  const { root } = layout;
  const read = async (wanted: RowQuery): Promise<Row[]> => {
    const rows = await tables.read(root, wanted);
    if (wanted.among || root.children.length > 0) assertUnshared(root, rows);
    return rows.map((cells) => loadedRow(root, undefined, nameOf(root, cells[root.link]), cells));
  };
  const roots = await read(query);
  let torn = await readChildren(tables, layout.parts, roots);
  if (torn.length === 0) return roots;

  // A torn one keeps its place in the order, and is left out if it no longer matches.
  const found = new Map<string, Row | undefined>(roots.map((row) => [row.id, row]));
  for (let round = 1; torn.length > 0; round++) {
    if (round === MAX_ROUNDS) {
      const { id, cells } = torn[0] as Row;
      const version = versionOf(root, cells[root.version]);
      throw new ConcurrencyError(type, id, version, version + 1);
    }
    const again: Row[] = [];
    for (const row of torn) found.set(row.id, undefined);
    for (const ids of idLists(torn)) {
      const among = { column: root.link, cells: ids };
      for (const row of await read({ among, equal: query.equal, condition: query.condition }))
        again.push(row);
    }
    for (const row of again) found.set(row.id, row);
    torn = await readChildren(tables, layout.parts, again);
  }
  return [...found.values()].filter((row) => row !== undefined);
}

/** The root row that the database takes for this id. Its collation may ignore case or spaces. */
export async function readRoot(
  tables: AppTables,
  { root }: Layout,
  id: string,
  lock = false,
): Promise<{ id: string; version: number } | undefined> {
  const cell = idCell(root, id);
  if (cell === undefined) return undefined;
  const [cells] = await tables.read(root, { among: { column: root.link, cells: [cell] }, lock });
  return (
    cells && { id: idOf(root, cells[root.link]), version: versionOf(root, cells[root.version]) }
  );
}

/** Fills these parts' lists under the roots. Gives the roots that changed meanwhile. */
export async function readChildren(
  tables: AppTables,
  parts: readonly Part[],
  roots: Row[],
): Promise<Row[]> {
  const torn = new Set<Row>();
  for (const part of roots.length > 0 ? parts : []) {
    const { parent } = part;
    if (!parent) continue;
    const root = rootOf(part);
    const tops = byAnchor(roots);
    const parents = parent.parent ? byAnchor(rowsOf(parent, roots)) : tops;
    const place = parent.children.indexOf(part);
    if (parent.parent && place === 0)
      await assertUnsharedUnlessUnique(tables, parent, [...parents.values()]);
    const width = part.columns.length;
    const seen = new Set<Row>();
    /** The roots that the join shows at another version, or twice without a child. */
    const odd = new Set<Row>();
    for (const ids of idLists(roots)) {
      const joined = await tables.readChildren(part, ids);
      const isDoubtful = (cells: Cell[]): boolean =>
        isSpeltOtherwise(cells[part.link], cells[width + 2]);
      const doubtful = joined.filter(isDoubtful);
      const foreign =
        doubtful.length > 0 ? await spellingsOfOthers(tables, part, doubtful) : undefined;
      for (const cells of joined) {
        const top = tops.get(cellText(cells[width]));
        if (!top) continue;
        const isCurrent = cellText(cells[width + 1]) === cellText(top.cells[root.version]);
        if (!isCurrent || (cells[part.link] === null && seen.has(top))) odd.add(top);
        if (!isCurrent) continue;
        seen.add(top);
        if (cells[part.link] === null) continue;
        if (foreign?.has(cellText(cells[part.link])) && isDoubtful(cells)) continue;
        const above = parents.get(cellText(cells[width + 2]));
        above?.lists[place]?.push(loadedRow(part, above, top.id, cells));
      }
    }
    if (!parent.parent && place === 0) {
      const suspects = [...seen].filter((top) => odd.has(top) || hasRepeatedChild(top));
      if (suspects.length > 0) await assertUnsharedInTable(tables, parent, suspects);
    }
    if (seen.size < tops.size) for (const top of tops.values()) if (!seen.has(top)) torn.add(top);
  }
  return [...torn];
}

/** A loose collation joins a row to a parent whose key differs in case, accents or spaces. */
export function isSpeltOtherwise(link: Cell, anchor: Cell): boolean {
  return link !== anchor && link !== null && cellText(link) !== cellText(anchor);
}

/** Another spelling of a parent's key is still that parent's, unless some row has exactly that one. */
async function spellingsOfOthers(
  tables: AppTables,
  part: Part,
  doubtful: Cell[][],
): Promise<Set<string>> {
  const parent = part.parent as Part;
  const spellings = new Set<string>();
  for (const cells of slices([...new Set(doubtful.map((each) => each[part.link]))])) {
    for (const row of await tables.read(parent, { among: { column: parent.anchor, cells } }))
      spellings.add(cellText(row[parent.anchor]));
  }
  return spellings;
}

function rowsOf(part: Part, roots: Row[]): Row[] {
  const { parent } = part;
  const place = parent?.children.indexOf(part) ?? 0;
  return parent ? rowsOf(parent, roots).flatMap(({ lists }) => lists[place] ?? []) : roots;
}

function byAnchor(rows: readonly Row[]): Map<string, Row> {
  const found = new Map<string, Row>();
  for (const row of rows) found.set(cellText(row.cells[row.part.anchor]), row);
  return found;
}

function idLists(roots: readonly Row[]): Cell[][] {
  return slices(roots.map(({ part, cells }) => cells[part.link]));
}
