import { type Column, getTableColumns, getTableName, is, Table } from 'drizzle-orm';
import type { AggregateRoot } from '../../domain/aggregate-root.js';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { AppTable, CellCodec } from '../stores/app-tables.js';
import { checkFunction, checkOptionNames } from '../support/options.js';
import type { ChildTable, ChildTables, Mapping } from './mapping.js';
import { valueKindOf } from '../stores/value-kind.js';

/** One table's place in a mapping: the root, or a child at any depth. */
export interface Part extends AppTable {
  /** As `toRows` and `fromRows` call it. */
  readonly name: string;
  readonly parent: Part | undefined;
  readonly children: Part[];
  /** Each column's place, by its property name. */
  readonly places: ReadonlyMap<string, number>;
  /** A one-column primary key other than `link`, which follows a row to another parent; or -1. */
  readonly primary: number;
  /** The columns that Drizzle gives a new value at each update. */
  readonly refreshed: readonly number[];
  readonly codec: CellCodec;
  readonly mapping: Mapping<AggregateRoot>;
}

/** A mapping's tables on one store, checked and with the defaults filled in. */
export interface Layout {
  readonly root: Part;
  /** Each before its children, and otherwise in the mapping's order. */
  readonly parts: readonly Part[];
}

const layouts = new WeakMap<CellCodec, WeakMap<object, Layout>>();

/** One for each mapping and store, so that a repository made for each request keeps its statements. */
export function layoutOf(mapping: Mapping<AggregateRoot>, codec: CellCodec): Layout {
  const options = ['table', 'id', 'version', 'children', 'toRows', 'fromRows'];
  checkOptionNames('A mapping', mapping, options);
  let known = layouts.get(codec);
  if (!known) layouts.set(codec, (known = new WeakMap()));
  let layout = known.get(mapping);
  if (!layout) {
    const root = rootOf(mapping, codec);
    known.set(mapping, (layout = { root, parts: withDescendants(root) }));
  }
  return layout;
}

export function noSuchColumn(table: Table, property: unknown): InvalidArgumentError {
  return new InvalidArgumentError(
    `Table ${quote(getTableName(table))} has no column with the property name ${quote(String(property))}.`,
  );
}

function rootOf(mapping: Mapping<AggregateRoot>, codec: CellCodec): Part {
  const functions: { toRows?: unknown; fromRows?: unknown } = mapping;
  checkFunction("A mapping's `toRows`", functions.toRows);
  checkFunction("A mapping's `fromRows`", functions.fromRows);
  const { placeOf, ...common } = tableOf(mapping.table, codec);
  const [link, version] = [placeOf(mapping.id), placeOf(mapping.version)];
  const kind = valueKindOf(common.columns[version] as Column);
  if (link === version || !['number', 'bigint', 'custom'].includes(kind)) {
    throw new InvalidArgumentError(
      `A mapping's \`version\` must be an integer column of its own, which ${quote(mapping.version)} is not.`,
    );
  }
  const own = { name: 'root', parent: undefined, link, anchor: link, version, primary: -1 };
  const refreshed = common.refreshed.filter((place) => place !== version);
  return withChildren(
    { ...common, ...own, mapping, refreshed, key: [], order: [] },
    mapping.children,
  );
}

function childOf(parent: Part, name: string, child: ChildTable): Part {
  const options = ['table', 'parentId', 'key', 'orderBy', 'children'];
  checkOptionNames(`The child ${quote(name)}`, child, options);
  if (parent.parent ? parent.places.has(name) : name === 'root') {
    const taken = parent.parent ? `a column of ${quote(parent.name)}` : 'the root';
    throw new InvalidArgumentError(
      `A mapping's child cannot be called \`${name}\`, as ${taken} is.`,
    );
  }
  if (parent.anchor < 0) {
    throw new InvalidArgumentError(
      `The child ${quote(parent.name)} has children, so it needs a one-column primary key for them to hold.`,
    );
  }
  const { placeOf, ...common } = tableOf(child.table, parent.codec);
  const link = placeOf(child.parentId);
  const declared = common.columns.flatMap(({ primary }, place) => (primary ? [place] : []));
  const stated = child.key?.map(placeOf) ?? declared;
  if (stated.length === 0) {
    throw new InvalidArgumentError(
      `The child ${quote(name)} has no one-column primary key. Give it a \`key\` that tells its rows apart.`,
    );
  }
  const key = stated.filter((place) => place !== link);
  const primary = declared.length === 1 ? (declared[0] as number) : -1;
  const own = {
    name,
    parent,
    mapping: parent.mapping,
    link,
    // Where the schema declares no primary key, a save checks that this column is one.
    anchor: primary < 0 && stated.length === 1 ? (stated[0] as number) : primary,
    version: -1,
    primary: primary === link ? -1 : primary,
    key,
    order: [...(child.orderBy ?? []).map(placeOf), ...key],
  };
  return withChildren({ ...common, ...own }, child.children);
}

type TableFacts = Pick<Part, 'table' | 'columns' | 'properties' | 'places' | 'refreshed' | 'codec'>;

function tableOf(
  table: Table,
  codec: CellCodec,
): TableFacts & { placeOf: (property: string) => number } {
  if (!is(table, Table))
    throw new InvalidArgumentError("A mapping's `table` must be a Drizzle table.");
  const entries = Object.entries<Column>(getTableColumns(table));
  const places = new Map(entries.map(([property], place) => [property, place]));
  return {
    table,
    codec,
    places,
    properties: entries.map(([property]) => property),
    columns: entries.map(([, column]) => column),
    refreshed: entries.flatMap(([, column], place) => (column.onUpdateFn ? [place] : [])),
    placeOf(property) {
      const place = places.get(property);
      if (place === undefined) throw noSuchColumn(table, property);
      return place;
    },
  };
}

function withChildren(own: Omit<Part, 'children'>, children: ChildTables = {}): Part {
  const part: Part = { ...own, children: [] };
  for (const [name, child] of Object.entries(children))
    part.children.push(childOf(part, name, child));
  return part;
}

function withDescendants(part: Part): Part[] {
  return [part, ...part.children.flatMap(withDescendants)];
}
