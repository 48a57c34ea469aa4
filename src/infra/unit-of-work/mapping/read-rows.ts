import { sql } from 'drizzle-orm';
import { ConcurrencyError } from '../../../domain/errors.js';
import type {
  AppRow,
  AppTables,
  RootQuery,
  RootTable,
  VersionedChild,
} from '../../stores/app-tables.js';
import { type Child, keyOf, type Layout } from './layout.js';

const MAX_ROUNDS = 100;

export type Rows = { root: AppRow } & Record<string, unknown>;

/**
 * Reads whole aggregates with one query for each table. Each child query also gives the root's
 * version, so a commit between two queries shows, and those aggregates are read again.
 */
export async function readRows(
  tables: AppTables,
  type: string,
  layout: Layout,
  query: RootQuery,
): Promise<Rows[]> {
  const { root } = layout;
  const found = new Map<string, Rows | undefined>();
  let next = query;
  for (let round = 1; ; round++) {
    const roots = await tables.roots(root, next);
    const keys = roots.map((row) => row[root.owner]);
    const pending = new Map(
      roots.map((row): [string, Rows] => [String(row[root.owner]), { root: row }]),
    );
    const torn = new Map<string, Rows>();

    for (const child of keys.length > 0 ? layout.children : []) {
      for (const { id, version, row } of await readChildren(tables, root, child, keys)) {
        const rows = pending.get(String(id));
        if (!rows || version !== rows.root[root.version]) continue;
        const list = (rows[child.name] ??= []) as AppRow[];
        if (row) list.push(row);
      }
      for (const [id, rows] of pending) if (!rows[child.name]) torn.set(id, rows);
    }
    // A torn one keeps its place in the order, and stays empty if it no longer matches.
    for (const [id, rows] of pending) found.set(id, torn.has(id) ? undefined : rows);

    const [first] = torn;
    if (!first) return [...found.values()].filter((rows) => rows !== undefined);
    if (round === MAX_ROUNDS) {
      const version = Number(first[1].root[root.version]);
      throw new ConcurrencyError(type, first[0], version, version + 1);
    }
    next = {
      // Drizzle's and() would leave an OR in raw SQL unbracketed.
      condition: query.condition && sql`(${query.condition})`,
      ids: [...torn.values()].map((rows) => rows.root[root.owner]),
    };
  }
}

/** The children of these roots, less those that a loose collation joins from another aggregate. */
export async function readChildren(
  tables: AppTables,
  root: RootTable,
  child: Child,
  keys: readonly unknown[],
): Promise<VersionedChild[]> {
  const joined = await tables.children(root, child, keys);
  const spelling = ({ id, row }: VersionedChild): string => String(row ? row[child.owner] : id);
  const isDoubtful = (each: VersionedChild): boolean => spelling(each) !== String(each.id);
  const ids = [...new Set(joined.filter(isDoubtful).map(spelling))];
  if (ids.length === 0) return joined;
  // Another spelling of the id is still this aggregate's, unless some root has exactly that one.
  const others = new Set((await tables.roots(root, { ids })).map((row) => String(row[root.owner])));
  return joined.map((each) =>
    isDoubtful(each) && others.has(spelling(each)) ? { ...each, row: null } : each,
  );
}

/** The root row that the database takes for this id. Its collation may ignore case or spaces. */
export async function readRoot(
  tables: AppTables,
  { root }: Layout,
  id: string,
  lock = false,
): Promise<{ id: string; version: number } | undefined> {
  const key = keyOf(root, id);
  const [row] = key === undefined ? [] : await tables.roots(root, { ids: [key], lock });
  return row && { id: String(row[root.owner]), version: Number(row[root.version] ?? 0) };
}
