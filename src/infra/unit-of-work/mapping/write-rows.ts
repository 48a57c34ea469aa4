import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { AppTables } from '../../stores/app-tables.js';
import type { ChildDiff } from './diff.js';
import { keyPrint, keyValues } from './image.js';
import { type Child, keyOf, type Layout } from './layout.js';
import { readChildren } from './read-rows.js';

/** Children are deleted last table first and inserted first table first, for foreign keys between them. */
export async function writeChildren(
  tables: AppTables,
  { root }: Layout,
  id: string,
  diffs: readonly ChildDiff[],
): Promise<void> {
  for (const { child, deleted, keepOnly } of [...diffs].reverse()) {
    const owner = { [child.owner]: keyOf(child, id) };
    for (const key of deleted) atMostOne(child, await tables.delete(child, { ...owner, ...key }));
    if (!keepOnly) continue;
    for (const { row } of await readChildren(tables, root, child, [keyOf(root, id)])) {
      if (row && !keepOnly.has(keyPrint(child, row)))
        atMostOne(child, await tables.delete(child, { ...owner, ...keyValues(child, row) }));
    }
  }
  for (const { child, updated, inserted } of diffs) {
    const owner = { [child.owner]: keyOf(child, id) };
    const missing = [];
    for (const { key, set, row } of updated) {
      // Deleted by plain SQL or a cascade since the load. The aggregate has it, so the table must.
      if (atMostOne(child, await tables.update(child, { ...owner, ...key }, set)) === 0)
        missing.push(row);
    }
    await tables.insert(
      child,
      [...missing, ...inserted].map((row) => ({ ...row, ...owner })),
    );
  }
}

export async function deleteRows(
  tables: AppTables,
  { root, children }: Layout,
  id: string,
): Promise<void> {
  const key = keyOf(root, id);
  for (const child of [...children].reverse()) {
    // Counted as a load finds them: the child's column alone may take other ids for this one.
    const own = (await readChildren(tables, root, child, [key])).filter(({ row }) => row).length;
    if (own > 0 && (await tables.delete(child, { [child.owner]: keyOf(child, id) })) > own)
      throw ambiguous(child);
  }
  await tables.delete(root, { [root.owner]: key });
}

function atMostOne(child: Child, matched: number): number {
  if (matched > 1) throw ambiguous(child);
  return matched;
}

function ambiguous({ name }: Child): InvalidArgumentError {
  return new InvalidArgumentError(
    `A write to the child ${quote(name)} matched other rows too, so it is rolled back. Its ` +
      '`parentId` and `key` must be unique, in columns whose collation compares exactly.',
  );
}
