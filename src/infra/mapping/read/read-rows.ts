import { ConcurrencyError } from '../../../domain/errors.js';
import { type AppTables, type Cell, cellText, type RowQuery } from '../../stores/app-tables.js';
import { idCell, idOf, versionOf } from '../ids.js';
import type { Layout, Part } from '../layout.js';
import { loadedRow, type Row } from '../row.js';

const MAX_ROUNDS = 100;
/** Within SQLite's limit on parameters, the lowest of the three. */
const IDS_PER_QUERY = 16_384;

/**
 * Reads whole aggregates with one query for each table. Each child query also gives the root's
 * version, so a commit between two queries shows, and those aggregates are read again.
 */
export async function readRows(
  tables: AppTables,
  type: string,
  layout: Layout,
  query: RowQuery,
): Promise<Row[]> {
  const { root } = layout;
  const read = async (wanted: RowQuery): Promise<Row[]> =>
    (await tables.read(root, wanted)).map((cells) =>
      loadedRow(root, undefined, idOf(root, cells[root.link]), cells),
    );
  const roots = await read(query);
  let torn = await readChildren(tables, layout, roots);
  if (torn.length === 0) return roots;

  // A torn one keeps its place in the order, and is left out if it no longer matches.
  const found = new Map<string, Row | undefined>(roots.map((row) => [row.id, row]));
  for (let round = 1; torn.length > 0; round++) {
    const { id, cells } = torn[0] as Row;
    const version = versionOf(root, cells[root.version]);
    if (round === MAX_ROUNDS) throw new ConcurrencyError(type, id, version, version + 1);
    const again: Row[] = [];
    for (const row of torn) found.set(row.id, undefined);
    for (const ids of idLists(torn)) {
      const among = { column: root.link, cells: ids };
      for (const row of await read({ among, equal: query.equal, condition: query.condition }))
        again.push(row);
    }
    for (const row of again) found.set(row.id, row);
    torn = await readChildren(tables, layout, again);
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

/** Fills the lists of these roots. Gives the roots that changed meanwhile. */
async function readChildren(
  tables: AppTables,
  { root, parts }: Layout,
  roots: Row[],
): Promise<Row[]> {
  if (parts.length === 1 || roots.length === 0) return [];
  const tops = new Map(roots.map((row) => [cellText(row.cells[root.link]), row]));
  const anchors = new Map([[root, tops]]);
  const torn = new Set<Row>();
  for (const part of parts) {
    if (!part.parent) continue;
    const parents = anchors.get(part.parent);
    const place = part.parent.children.indexOf(part);
    const own = part.children.length > 0 ? new Map<string, Row>() : undefined;
    if (own) anchors.set(part, own);
    const width = part.columns.length;
    const seen = new Set<Row>();
    for (const ids of idLists(roots)) {
      const joined = await tables.readChildren(part, ids);
      const foreign = joined.some((cells) => isSpeltOtherwise(part, cells))
        ? await spellingsOfOthers(tables, part, joined)
        : undefined;
      for (const cells of joined) {
        const top = tops.get(cellText(cells[width]));
        if (!top || cellText(cells[width + 1]) !== cellText(top.cells[root.version])) continue;
        seen.add(top);
        const parent =
          cells[part.link] === null ? undefined : parents?.get(cellText(cells[width + 2]));
        if (!parent || (foreign?.has(cellText(cells[part.link])) && isSpeltOtherwise(part, cells)))
          continue;
        const row = loadedRow(part, parent, top.id, cells);
        parent.lists[place]?.push(row);
        own?.set(cellText(cells[part.anchor]), row);
      }
    }
    if (seen.size < tops.size) for (const top of tops.values()) if (!seen.has(top)) torn.add(top);
  }
  return [...torn];
}

/** A loose collation joins a row to a parent whose key differs in case, accents or spaces. */
function isSpeltOtherwise({ link, columns }: Part, cells: readonly Cell[]): boolean {
  const anchor = cells[columns.length + 2];
  return (
    cells[link] !== anchor && cells[link] !== null && cellText(cells[link]) !== cellText(anchor)
  );
}

/** Another spelling of a parent's key is still that parent's, unless some row has exactly that one. */
async function spellingsOfOthers(
  tables: AppTables,
  part: Part,
  joined: Cell[][],
): Promise<Set<string>> {
  const parent = part.parent as Part;
  const doubtful = joined.filter((cells) => isSpeltOtherwise(part, cells));
  const cells = [...new Set(doubtful.map((each) => each[part.link]))];
  const spellings = new Set<string>();
  for (const some of slices(cells)) {
    for (const row of await tables.read(parent, { among: { column: parent.anchor, cells: some } }))
      spellings.add(cellText(row[parent.anchor]));
  }
  return spellings;
}

function idLists(roots: readonly Row[]): Cell[][] {
  return slices(roots.map(({ part, cells }) => cells[part.link]));
}

export function slices<T>(items: T[], size = IDS_PER_QUERY): T[][] {
  if (items.length <= size) return items.length > 0 ? [items] : [];
  const count = Math.ceil(items.length / size);
  return Array.from({ length: count }, (_, at) => items.slice(at * size, (at + 1) * size));
}
