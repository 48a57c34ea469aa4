import type { AppRow } from '../../stores/app-tables.js';
import { type ChildImage, type Image, keyValues, type RowImage } from './image.js';
import type { Child, Layout } from './layout.js';

export interface ChildDiff {
  readonly child: Child;
  readonly deleted: AppRow[];
  readonly updated: { key: AppRow; set: AppRow; row: AppRow }[];
  readonly inserted: AppRow[];
  /** Set when rows with unknown generated keys must go: all but these keys are deleted. */
  readonly keepOnly: ReadonlyMap<string, unknown> | undefined;
}

export interface Diff {
  readonly root: AppRow;
  readonly children: readonly ChildDiff[];
}

/** What must be written to turn `before` into `after`; nothing if they are equal. */
export function diff(layout: Layout, before: Image | undefined, after: Image): Diff | undefined {
  const root = before ? changedValues(before.root, after.root) : after.root.values;
  const children = layout.children.map((child, index) =>
    childDiff(
      child,
      before?.children[index] ?? { keyed: new Map(), keyless: [] },
      after.children[index] as ChildImage,
    ),
  );
  const changed = children.some(hasChanges);
  return !before || changed || Object.keys(root).length > 0 ? { root, children } : undefined;
}

/** The image of the tables once `after` is written: children that did not change stay as they were. */
export function writtenImage(
  before: Image | undefined,
  after: Image,
  changes: Diff | undefined,
): Image {
  return {
    root: after.root,
    children: after.children.map((image, index) => {
      const change = changes?.children[index];
      return change && hasChanges(change) ? image : (before?.children[index] ?? image);
    }),
  };
}

function childDiff(child: Child, before: ChildImage, after: ChildImage): ChildDiff {
  const sameKeyless =
    before.keyless.length === after.keyless.length &&
    before.keyless.every((row, index) =>
      isEmpty(changedValues(row, after.keyless[index] as RowImage)),
    );
  const result: ChildDiff = {
    child,
    deleted: [],
    updated: [],
    inserted: [],
    keepOnly: sameKeyless || before.keyless.length === 0 ? undefined : before.keyed,
  };
  for (const [key, row] of before.keyed)
    if (!after.keyed.has(key)) result.deleted.push(keyValues(child, row.values));
  for (const [key, row] of after.keyed) {
    const old = before.keyed.get(key);
    const set = old && changedValues(old, row);
    if (!set) result.inserted.push(row.values);
    else if (!isEmpty(set))
      result.updated.push({ key: keyValues(child, row.values), set, row: row.values });
  }
  if (!sameKeyless) for (const row of after.keyless) result.inserted.push(row.values);
  return before.actual && hasChanges(result) ? childDiff(child, before.actual, after) : result;
}

function hasChanges({ deleted, updated, inserted, keepOnly }: ChildDiff): boolean {
  return keepOnly !== undefined || deleted.length + updated.length + inserted.length > 0;
}

/** A value that has become `undefined` is written as NULL. */
function changedValues(before: RowImage, after: RowImage): AppRow {
  const changed: AppRow = {};
  for (const name of new Set([...before.prints.keys(), ...after.prints.keys()])) {
    if (!Object.is(before.prints.get(name), after.prints.get(name)))
      changed[name] = after.values[name] ?? null;
  }
  return changed;
}

function isEmpty(row: AppRow): boolean {
  return Object.keys(row).length === 0;
}
