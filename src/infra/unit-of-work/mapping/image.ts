import type { Column } from 'drizzle-orm';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { AppRow, OwnedTable } from '../../stores/app-tables.js';
import { type Child, type Layout, noSuchColumn } from './layout.js';

/** A row, with a comparable print of each value that later mutation cannot reach. */
export interface RowImage {
  readonly values: AppRow;
  readonly prints: ReadonlyMap<string, unknown>;
}

export interface ChildImage {
  readonly keyed: ReadonlyMap<string, RowImage>;
  /** New rows whose key the database will generate. */
  readonly keyless: readonly RowImage[];
}

/** An aggregate's rows at one moment, without the columns that the library fills in. */
export interface Image {
  readonly root: RowImage;
  readonly children: readonly ChildImage[];
}

export interface ChildDiff {
  readonly child: Child;
  readonly deleted: AppRow[];
  readonly updated: { key: AppRow; set: AppRow }[];
  readonly inserted: AppRow[];
  /** Set when rows with unknown generated keys must go: all but these keys are deleted. */
  readonly keepOnly: ReadonlyMap<string, unknown> | undefined;
}

export interface Diff {
  readonly root: AppRow;
  readonly children: readonly ChildDiff[];
}

export function imageOf({ root, children }: Layout, rows: unknown): Image {
  const given = (rows ?? {}) as Record<string, unknown>;
  return {
    root: rowImage(root, given.root, [root.owner, root.version]),
    children: children.map((child) => childImage(child, given[child.name])),
  };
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
  const changed = children.some(
    ({ deleted, updated, inserted, keepOnly }) =>
      keepOnly !== undefined || deleted.length + updated.length + inserted.length > 0,
  );
  return !before || changed || Object.keys(root).length > 0 ? { root, children } : undefined;
}

export function keyPrint(child: Child, row: AppRow): string {
  return JSON.stringify(
    child.key.map((name) => String(print(child.columns[name] as Column, row[name]))),
  );
}

export function keyValues(child: Child, row: AppRow): AppRow {
  return Object.fromEntries(child.key.map((name) => [name, row[name]]));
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
    else if (!isEmpty(set)) result.updated.push({ key: keyValues(child, row.values), set });
  }
  if (!sameKeyless) for (const row of after.keyless) result.inserted.push(row.values);
  return result;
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

function childImage(child: Child, rows: unknown): ChildImage {
  if (!Array.isArray(rows))
    throw new InvalidArgumentError(`toRows must give an array for ${quote(child.name)}.`);
  const keyed = new Map<string, RowImage>();
  const keyless: RowImage[] = [];
  for (const row of rows) {
    const image = rowImage(child, row, [child.owner]);
    if (child.key.some((name) => image.values[name] === undefined)) {
      keyless.push(image);
      continue;
    }
    const key = keyPrint(child, image.values);
    if (keyed.has(key))
      throw new InvalidArgumentError(
        `toRows gave two rows of ${quote(child.name)} with the key ${key}.`,
      );
    keyed.set(key, image);
  }
  return { keyed, keyless };
}

function rowImage({ table, columns }: OwnedTable, row: unknown, own: readonly string[]): RowImage {
  if (typeof row !== 'object' || row === null) {
    throw new InvalidArgumentError(
      'toRows must give an object for `root` and for each row of a child.',
    );
  }
  const values: AppRow = {};
  const prints = new Map<string, unknown>();
  for (const [name, value] of Object.entries(row)) {
    // Drizzle would drop it without a word.
    if (!Object.hasOwn(columns, name)) throw noSuchColumn(table, name);
    if (value === undefined || own.includes(name)) continue;
    values[name] = value;
    prints.set(name, print(columns[name] as Column, value));
  }
  return { values, prints };
}

/** What the driver would be sent, as a primitive. */
function print(column: Column, value: unknown): unknown {
  const sent = value === null ? null : column.mapToDriverValue(value);
  if (typeof sent !== 'object' || sent === null) return sent;
  if (sent instanceof Uint8Array) return Buffer.from(sent).toString('base64');
  return JSON.stringify(sent, (_key, item: unknown) =>
    typeof item === 'bigint' ? `${item}n` : item,
  );
}

function isEmpty(row: AppRow): boolean {
  return Object.keys(row).length === 0;
}
