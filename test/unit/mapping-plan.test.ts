// From two states of an aggregate to its writes in order, with no database.
import { getTableName } from 'drizzle-orm';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { describe, expect, test } from 'vitest';
import type { AggregateChange, RowChange } from '../../src/infra/mapping/change.js';
import { compare } from '../../src/infra/mapping/compare/compare.js';
import { Generated } from '../../src/infra/mapping/generated.js';
import { type Image, imageOf } from '../../src/infra/mapping/image.js';
import { layoutOf } from '../../src/infra/mapping/layout.js';
import { order } from '../../src/infra/mapping/order/order.js';
import { loadedRow, type Row } from '../../src/infra/mapping/row.js';
import { Schema } from '../../src/infra/mapping/schema.js';
import type { AppTable, AppTables } from '../../src/infra/stores/app-tables.js';
import { type CatalogEntry, constraintsOf } from '../../src/infra/stores/sql/tables/catalog.js';

const boards = sqliteTable('boards', { id: text().primaryKey(), version: integer() });
const lists = sqliteTable('lists', { id: text().primaryKey(), board: text(), place: integer() });
const cards = sqliteTable('cards', { id: text().primaryKey(), list: text(), title: text() });
const unused = (): never => expect.unreachable();
const layout = layoutOf(
  {
    table: boards,
    id: 'id',
    version: 'version',
    children: {
      lists: {
        table: lists,
        parentId: 'board',
        children: { cards: { table: cards, parentId: 'list' } },
      },
    },
    toRows: unused,
    fromRows: unused,
  },
  { encode: (_, value) => value, decode: (_, cell) => cell },
);

const CATALOG: Record<string, Partial<CatalogEntry>> = {
  lists: { uniqueKeys: [{ name: 'one_place', columns: ['board', 'place'] }] },
  cards: {
    foreignKeys: [
      {
        name: 'in_list',
        columns: ['list'],
        target: 'lists',
        targetColumns: ['id'],
        onDelete: 'CASCADE',
        onUpdate: 'NO ACTION',
      },
    ],
  },
};

function constraints({ table, properties }: AppTable) {
  const id = getTableName(table);
  const { uniqueKeys = [], foreignKeys = [] } = CATALOG[id] ?? {};
  const entry = {
    id,
    columns: properties.map((name) => ({ name, nullable: false, filled: false, computed: false })),
    uniqueKeys: [{ name: 'id', columns: ['id'] }, ...uniqueKeys],
    foreignKeys,
    hasTriggers: false,
  };
  return constraintsOf(entry, properties, (name) => name);
}

const card = (id: string, title = '') => ({ id, title });
const list = (id: string, place: number, ...cards: object[]) => ({ id, place, cards });

function loaded(image: Image, parent?: Row): Row {
  const row = loadedRow(image.part, parent, 'board', [...image.values]);
  row.cells[image.part.link] = parent ? parent.cells[parent.part.anchor] : row.id;
  image.lists.forEach((images, at) => (row.lists[at] = images.map((each) => loaded(each, row))));
  return row;
}

function board(from: object[], to: object[]): AggregateChange {
  const image = imageOf(layout, { root: {}, lists: from });
  return {
    type: 'board',
    id: 'board',
    layout,
    inContext: (work) => work(),
    generated: new Generated(),
    before: { ...loaded(image), image },
    image: imageOf(layout, { root: {}, lists: to }),
    removed: false,
    events: [],
    expected: 1,
    endsInLog: false,
    afterStatements: false,
    after: undefined,
    differs: false,
    version: 1,
  };
}

function describeWrite({ part, before, after }: RowChange, columns: readonly number[]): string {
  const kind = before ? (after ? 'update' : 'delete') : 'insert';
  const id = String(before?.cells[0] ?? after?.image?.values[0]);
  return [kind, id, ...columns.map((column) => part.properties[column])].join(' ');
}

describe('compare', () => {
  const changes = (from: object[], to: object[]) =>
    compare([board(from, to)]).map((change) => describeWrite(change, change.columns));

  test('finds no change in the same rows in another order', () => {
    const [a, b] = [list('a', 0, card('x')), list('b', 1)];
    const [reordered, shortened] = [board([a, b], [b, a]), board([a, b], [a])];
    compare([reordered]);
    compare([shortened]);
    expect([reordered.differs, shortened.differs]).toEqual([false, true]);
  });

  test('gives the root, and the columns that differ', () => {
    expect(
      changes([list('a', 0, card('x'), card('y'))], [list('a', 0, card('x'), card('y', 'new'))]),
    ).toEqual(['update board', 'update y title']);
  });

  test('deletes what is under a row, but for what has moved', () => {
    expect(
      changes([list('a', 0, card('x'), card('y')), list('b', 1)], [list('b', 1, card('y'))]),
    ).toEqual(['update board', 'delete a', 'delete x', 'update y list']);
  });

  test('refuses two rows with one key', () => {
    expect(() => changes([], [list('a', 0), list('a', 1)])).toThrow(/two rows with the key "a"/);
  });
});

describe('order', () => {
  async function writes(from: object[], to: object[]): Promise<string[]> {
    const aggregates = [board(from, to)];
    const schema = await Schema.read({ constraints } as unknown as AppTables, aggregates, 0);
    return order(compare(aggregates), schema).waves.map((wave) =>
      wave
        .map(({ change, columns, detour }) =>
          detour ? `move ${String(change.cells[0])} aside` : describeWrite(change, columns),
        )
        .join(', '),
    );
  }

  test('checks the version, inserts from the root down, and deletes from the leaves up', async () => {
    expect(await writes([list('a', 0, card('x'))], [list('b', 1, card('y'), card('z'))])).toEqual([
      'update board',
      'insert b',
      'insert y, insert z',
      'delete x',
      'delete a',
    ]);
  });

  test('frees a unique value before it is taken', async () => {
    expect(
      await writes([list('a', 0), list('b', 1)], [list('c', 0), list('a', 1), list('b', 2)]),
    ).toEqual(['update board', 'update b place', 'update a place', 'insert c']);
  });

  test('moves one row aside for a swap', async () => {
    const steps = await writes([list('a', 0), list('b', 1)], [list('a', 1), list('b', 0)]);
    expect(steps).toEqual(['update board', 'move b aside', 'update a place', 'update b place']);
  });

  test('keeps a row from the cascade of a parent whose place its new parent takes', async () => {
    expect(await writes([list('a', 0, card('x'))], [list('b', 0, card('x'))])).toEqual([
      'update board',
      'move a aside',
      'insert b',
      'update x list',
      'delete a',
    ]);
  });
});
