import type { AppTables } from '../../stores/app-tables.js';
import { type ChildDiff, keyPrint, keyValues } from './image.js';
import { keyOf, type Layout } from './layout.js';

/** Children are deleted last table first and inserted first table first, for foreign keys between them. */
export async function writeChildren(
  tables: AppTables,
  { root }: Layout,
  id: string,
  diffs: readonly ChildDiff[],
): Promise<void> {
  for (const { child, deleted, keepOnly } of [...diffs].reverse()) {
    const owner = { [child.owner]: keyOf(child, id) };
    for (const key of deleted) await tables.delete(child, { ...owner, ...key });
    if (!keepOnly) continue;
    for (const { row } of await tables.children(root, child, [keyOf(root, id)])) {
      if (row && !keepOnly.has(keyPrint(child, row)))
        await tables.delete(child, { ...owner, ...keyValues(child, row) });
    }
  }
  for (const { child, updated, inserted } of diffs) {
    const owner = { [child.owner]: keyOf(child, id) };
    for (const { key, set } of updated) await tables.update(child, { ...owner, ...key }, set);
    await tables.insert(
      child,
      inserted.map((row) => ({ ...row, ...owner })),
    );
  }
}

export async function deleteRows(
  tables: AppTables,
  { root, children }: Layout,
  id: string,
): Promise<void> {
  for (const table of [...[...children].reverse(), root]) {
    await tables.delete(table, { [table.owner]: keyOf(table, id) });
  }
}
