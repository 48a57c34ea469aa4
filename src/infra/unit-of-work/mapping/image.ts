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
  /** The stored rows' keys, while they are not the ones that `toRows` gives them. */
  readonly actual?: ChildImage;
}

/** An aggregate's rows at one moment, without the columns that the library fills in. */
export interface Image {
  readonly root: RowImage;
  readonly children: readonly ChildImage[];
}

export function imageOf({ root, children }: Layout, rows: unknown): Image {
  const given = (rows ?? {}) as Record<string, unknown>;
  return {
    root: rowImage(root, given.root, [root.owner, root.version]),
    children: children.map((child) => childImage(child, given[child.name])),
  };
}

/**
 * The image of an aggregate that was just loaded. It comes from `toRows`, so that what a mapping
 * normalizes is no change. But keys that it makes up, such as positions, match no stored row.
 */
export function loadedImage(layout: Layout, given: unknown, read: Record<string, unknown>): Image {
  const { root, children } = imageOf(layout, given);
  return {
    root,
    children: layout.children.map((child, index) => {
      const image = children[index] as ChildImage;
      const keys = (read[child.name] as AppRow[]).map((row) => keyValues(child, row));
      const actual = childImage(child, keys, `The table of ${quote(child.name)} has`);
      return [...image.keyed.keys()].every((key) => actual.keyed.has(key))
        ? image
        : { ...image, actual };
    }),
  };
}

export function keyPrint(child: Child, row: AppRow): string {
  return JSON.stringify(
    child.key.map((name) => String(print(child.columns[name] as Column, row[name]))),
  );
}

export function keyValues(child: Child, row: AppRow): AppRow {
  return Object.fromEntries(child.key.map((name) => [name, row[name]]));
}

function childImage(
  child: Child,
  rows: unknown,
  source = `toRows gave ${quote(child.name)}`,
): ChildImage {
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
        `${source} two rows with the key ${quote(key)}. Give the child a \`key\` that tells them apart.`,
      );
    keyed.set(key, image);
  }
  return { keyed, keyless };
}

function rowImage(
  { table, columns, key }: OwnedTable,
  row: unknown,
  own: readonly string[],
): RowImage {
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
    // A null key in a column that cannot hold one is yet to be generated.
    if (value === null && columns[name]?.notNull && key.includes(name)) continue;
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
