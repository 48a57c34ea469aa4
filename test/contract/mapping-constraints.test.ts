// No Drizzle table here declares a constraint: the library must learn them from the database.
import { ForeignKeyViolationError, UniqueViolationError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { describe, expect, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { rejection } from '../support/latch.js';
import { execute, POSTGRES } from '../support/store-kinds.js';
import {
  createSchema,
  dialectOf,
  openTrees,
  type Rows,
  Tree,
  type TreeMapping,
} from '../support/trees.js';

const BOARDS = 'create table boards (id integer primary key, version integer, main_id integer)';
const refers = (column: string, table: string, rule = '') =>
  `foreign key (${column}) references ${table} (id) ${rule}`;

function tablesOf(harness: Harness) {
  const { table, int, text, flag } = dialectOf(harness);
  const own = () => ({ id: int().primaryKey(), boardId: int().notNull() });
  return {
    boards: table('boards', { id: int().primaryKey(), version: int(), mainId: int() }),
    items: table('items', { ...own(), place: int(), name: text(), chosen: flag(), otherId: int() }),
    lists: table('lists', { ...own(), name: text() }),
    cards: table('cards', { ...own(), listId: int() }),
    notes: table('notes_on_cards', { ...own(), cardId: int() }),
  };
}

/** A unit that has sent a statement saves in its own transaction; any other, in a shared commit. */
const WAYS = [
  ['in a shared commit', false],
  ['in its own transaction', true],
] as const;

function open(harness: Harness, begins: boolean, mapping: TreeMapping) {
  const app = openTrees(harness, mapping);
  const begin = () => (begins ? execute(app.uow.db, sql`delete from notes`) : undefined);
  return {
    ...app,
    edit: (id: string, change: (rows: Rows, tree: Tree) => unknown) =>
      app.edit(id, async (rows, tree) => {
        await begin();
        app.writes.length = 0;
        await change(rows, tree);
      }),
  };
}

onStores({ sql: true }, (harness) => {
  const dialect = dialectOf(harness);
  const { boards, items, lists, cards, notes } = tablesOf(harness);

  describe.each(WAYS)('%s', (_, begins) => {
    async function withCards(rule: string, listColumns = '') {
      await createSchema(
        harness,
        BOARDS,
        `create table lists (id integer primary key, board_id integer, name varchar(40) not null ${listColumns})`,
        `create table cards (id integer primary key, board_id integer, list_id integer not null, ${refers('list_id', 'lists', rule)})`,
        `create table notes_on_cards (id integer primary key, board_id integer, card_id integer not null, ${refers('card_id', 'cards', rule)})`,
      );
      const parentId = 'boardId';
      // In an order that no foreign key would choose.
      const children = {
        notes: { table: notes, parentId },
        cards: { table: cards, parentId },
        lists: { table: lists, parentId },
      };
      const app = open(harness, begins, { table: boards, children });
      await app.create('1', {
        lists: [
          { id: 1, name: 'a' },
          { id: 2, name: 'b' },
        ],
        cards: [{ id: 10, listId: 1 }],
        notes: [{ id: 100, cardId: 10 }],
      });
      return app;
    }

    async function withItems(columns: string, rows: Rows[], ...more: (string | string[])[]) {
      await createSchema(
        harness,
        BOARDS,
        `create table items (id integer primary key, board_id integer not null, remark varchar(40),
           place integer not null default 0, name varchar(40), chosen boolean not null default false, other_id integer ${columns})`,
        ...more,
      );
      const app = open(harness, begins, {
        table: boards,
        children: { items: { table: items, parentId: 'boardId' } },
      });
      await app.create('1', { items: rows });
      await harness.database.query('update items set remark = id');
      return app;
    }
    const placed = (count: number) =>
      Array.from({ length: count }, (_, place) => ({ id: place + 1, place }));
    const renumber = (rows: Rows) =>
      (rows.items as Rows[]).forEach((item, place) => (item.place = place));
    const ONE_PLACE = ', constraint one_place unique (board_id, place)';

    test('rows of another table follow two that swap the unique value which they refer to', async () => {
      const { edit, lines } = await withItems(
        ', unique (name)',
        [
          { id: 1, name: 'a' },
          { id: 2, name: 'b' },
        ],
        `create table labels (item_id integer, name varchar(40),
           foreign key (name) references items (name) on update cascade)`,
      );
      await harness.database.query("insert into labels values (1, 'a'), (2, 'b')");
      await edit('1', ({ items }) => {
        const [first, second] = items as [Rows, Rows];
        [first.name, second.name] = ['b', 'a'];
      });
      expect(await lines('select item_id, name from labels order by 1')).toEqual(['1 b', '2 a']);
    });

    test.each(['on delete cascade', ''])(
      'a row that moves off a deleted one survives, with what hangs on it (%s)',
      async (rule) => {
        const { edit, lines, writes } = await withCards(rule);
        await edit('1', (rows) => {
          rows.cards[0].listId = 2;
          rows.lists.shift();
        });
        expect(writes).toEqual(['update boards', 'update cards', 'delete lists']);
        expect(await lines('select id, list_id from cards')).toEqual(['10 2']);
        expect(await lines('select id from notes_on_cards')).toEqual(['100']);
      },
    );

    test('it survives too when it moves to a new row that takes the unique name of the deleted one', async () => {
      const { edit, lines } = await withCards('on delete cascade', ', unique (board_id, name)');
      await edit('1', (rows) => {
        rows.lists[0] = { id: 3, name: 'a' };
        rows.cards[0].listId = 3;
      });
      expect(await lines('select id, name from lists order by id')).toEqual(['2 b', '3 a']);
      expect(await lines('select id, card_id from notes_on_cards')).toEqual(['100 10']);
    });

    test('a delete that would cascade to a row that the aggregate keeps is refused', async () => {
      const { edit, lines } = await withCards('on delete cascade');
      const error = await rejection(edit('1', (rows) => rows.lists.shift()));
      expect(error).toBeInstanceOf(ForeignKeyViolationError);
      expect(String(error)).toMatch(
        /tree "1" drops or renames a row of "lists" that one of its rows of "cards" still refers to/,
      );
      expect(await lines('select id from notes_on_cards')).toEqual(['100']);
    });

    test.each(['on delete cascade', 'on delete restrict'])(
      'a removal deletes from the leaves up (%s)',
      async (rule) => {
        const { uow, edit, lines, trees } = await withCards(rule);
        await edit('1', async (_, tree) => {
          await uow.db.insert(notes).values({ id: 101, boardId: 1, cardId: 10 });
          trees.remove(tree);
        });
        for (const table of ['boards', 'lists', 'cards', 'notes_on_cards'])
          expect(await lines(`select id from ${table}`)).toEqual([]);
      },
    );

    test('a new row can be put first under a unique position, and taken out again', async () => {
      const { edit, lines, writes } = await withItems(ONE_PLACE, placed(3));
      await edit('1', (rows) => {
        rows.items.unshift({ id: 0 });
        renumber(rows);
      });
      expect(writes).toEqual([
        'update boards',
        ...Array<string>(3).fill('update items'),
        'insert items',
      ]);
      expect(await lines('select id, remark from items order by place')).toEqual([
        '0 null',
        '1 1',
        '2 2',
        '3 3',
      ]);
      await edit('1', (rows) => {
        rows.items.shift();
        renumber(rows);
      });
      expect(await lines('select place, remark from items order by id')).toEqual([
        '0 1',
        '1 2',
        '2 3',
      ]);
    });

    test.each(['', ', check (place between -1 and 4)'])(
      'rows can swap unique positions%s',
      async (check) => {
        const { edit, lines } = await withItems(ONE_PLACE + check, placed(5));
        await edit('1', (rows) => {
          [rows.items[0], rows.items[4]] = [rows.items[4], rows.items[0]];
          renumber(rows);
        });
        expect(await lines('select remark from items order by place')).toEqual([
          '5',
          '2',
          '3',
          '4',
          '1',
        ]);
      },
    );

    test('where no order exists, the error names the constraint and the remedy', async () => {
      const { edit, lines } = await withItems(
        `${ONE_PLACE}, check (place between 0 and 1)`,
        placed(2),
      );
      const error = await rejection(
        edit('1', (rows) => {
          rows.items.reverse();
          renumber(rows);
        }),
      );
      expect(error).toBeInstanceOf(UniqueViolationError);
      expect(String(error)).toMatch(/one_place|items\.board_id, items\.place/);
      expect(String(error)).toMatch(/No order of writes gives tree "1".*DEFERRABLE.*uow\.flush/);
      expect(await lines('select id from items order by place')).toEqual(['1', '2']);
    });

    test('a state that breaks a constraint gets the plain error', async () => {
      const { edit } = await withItems(ONE_PLACE, placed(3));
      const error = await rejection(
        edit('1', (rows) => {
          rows.items.pop();
          rows.items.push({ id: 9, place: 0 });
        }),
      );
      expect(error).toBeInstanceOf(UniqueViolationError);
      expect(String(error)).not.toMatch(/No order/);
    });

    test('the flag of a partial unique index moves either way, also while the rows swap places', async () => {
      const rows = [
        { id: 1, place: 0 },
        { id: 2, place: 1, chosen: true },
      ];
      const index = dialect.onlyOne('one_chosen', 'items', 'board_id', 'chosen');
      const { edit, lines } = await withItems(ONE_PLACE, rows, index);
      for (const [chosen, swap] of [
        [1, false],
        [2, false],
        [1, true],
        [2, true],
      ] as const) {
        await edit('1', ({ items }) => {
          for (const item of items as Rows[])
            Object.assign(item, {
              chosen: item.id === chosen,
              place: swap ? 1 - item.place : item.place,
            });
        });
        expect(await lines('select remark from items where chosen')).toEqual([String(chosen)]);
      }
    });

    test('a predicate that no rule of thumb guesses is found out by trial', async () => {
      const rows = [
        { id: 1, name: 'old' },
        { id: 2, name: 'current' },
      ];
      const index = dialect.onlyOne('one_current', 'items', 'board_id', "name = 'current'");
      const { edit, lines } = await withItems('', rows, index);
      await edit('1', ({ items }) => ([items[0].name, items[1].name] = ['current', 'old']));
      expect(await lines('select remark, name from items order by id')).toEqual([
        '1 current',
        '2 old',
      ]);
    });

    test('an index that a migration adds while the program runs is obeyed at once', async () => {
      const { edit, lines } = await withItems('', placed(2));
      await edit('1', ({ items }) => (items[0].name = 'a'));
      await harness.database.query('create unique index one_place on items (board_id, place)');
      await edit('1', (rows) => {
        rows.items.unshift({ id: 0 });
        renumber(rows);
      });
      expect(await lines('select id from items order by place')).toEqual(['0', '1', '2']);
    });

    test('a row moves between aggregates either way, and keeps its other columns', async () => {
      const { create, edit, trees, lines, writes } = await withItems(ONE_PLACE, placed(1));
      await create('2', { items: [] });
      for (const [from, to] of ['12', '21']) {
        await edit(to!, async ({ items }) => items.push((await trees.get(from!)).rows.items.pop()));
        expect(writes.filter((write) => write.endsWith('items'))).toEqual(['update items']);
        expect(await lines('select board_id, remark from items')).toEqual([`${to!} 1`]);
      }
      expect(await lines('select version from boards')).toEqual(['3', '3']);
    });

    test('a row outlives its removed aggregate in a new one', async () => {
      const { edit, trees, lines } = await withItems(
        `, ${refers('board_id', 'boards', 'on delete cascade')}`,
        placed(2),
      );
      await edit('1', ({ items }, tree) => {
        trees.remove(tree);
        trees.add(new Tree('2', { items: [items[1]] }));
      });
      expect(await lines('select board_id, remark from items')).toEqual(['2 2']);
    });

    test('a row that is copied, not moved, is refused', async () => {
      const { create, edit, trees, lines } = await withItems('', placed(1));
      await create('2', { items: [] });
      const copying = edit('2', async ({ items }) => {
        const source = await trees.get('1');
        source.grow();
        items.push(source.rows.items[0]);
      });
      await expect(copying).rejects.toThrow(UniqueViolationError);
      expect(await lines('select board_id from items')).toEqual(['1']);
    });

    test('rows of one table may refer to each other, in a chain or a circle', async () => {
      const rows = [
        { id: 1, otherId: 2 },
        { id: 2, otherId: 3 },
        { id: 3, otherId: 1 },
        { id: 4, otherId: 4 },
      ];
      const { edit, lines } = await withItems(`, ${refers('other_id', 'items')}`, rows);
      expect(await lines('select other_id from items order by id')).toEqual(['2', '3', '1', '4']);
      await edit(
        '1',
        (all) => (all.items = [{ id: 4, otherId: 5 }, { id: 5, otherId: 6 }, { id: 6 }]),
      );
      expect(await lines('select id, other_id from items order by id')).toEqual([
        '4 5',
        '5 6',
        '6 null',
      ]);
    });

    test('a root may refer to one of its own rows', async () => {
      const main = refers('main_id', 'items');
      await createSchema(
        harness,
        harness.can.server ? BOARDS : BOARDS.replace(/\)$/, `, ${main})`),
        `create table items (id integer primary key, board_id integer not null, place integer, name varchar(40),
           chosen boolean, other_id integer, ${refers('board_id', 'boards')} ${ONE_PLACE})`,
        harness.can.server ? `alter table boards add ${main}` : [],
      );
      const children = { items: { table: items, parentId: 'boardId' } };
      const { create, edit, lines, trees } = open(harness, begins, { table: boards, children });
      await create('1', { root: { mainId: 1 }, items: placed(1) });
      await edit('1', (rows) =>
        Object.assign(rows, { root: { mainId: 2 }, items: [{ id: 2, place: 0 }] }),
      );
      expect(await lines('select main_id, version, items.id from boards, items')).toEqual([
        '2 2 2',
      ]);
      await edit('1', (_, tree) => trees.remove(tree));
      expect(await lines('select id from boards union select id from items')).toEqual([]);
    });

    test('aggregates may refer to each other, and trade unique values, in any order of adding', async () => {
      await createSchema(
        harness,
        BOARDS.replace(/\)$/, `, unique (main_id), ${refers('main_id', 'boards')})`),
      );
      const { uow, edit, trees, lines } = open(harness, begins, { table: boards });
      await uow.run(() => {
        for (const [id, mainId] of [
          [1, 3],
          [2, 4],
          [3, null],
          [4, null],
        ])
          trees.add(new Tree(String(id), { root: { mainId } }));
      });
      await edit('1', async ({ root }) => {
        const other = (await trees.get('2')).rows.root as Rows;
        [root.mainId, other.mainId] = [other.mainId, root.mainId];
      });
      expect(await lines('select main_id from boards where id < 3 order by id')).toEqual([
        '4',
        '3',
      ]);
    });
  });
});

onStores({ deferredConstraints: true }, (harness) => {
  test('a deferred constraint costs no detour, and lets rows that must refer to each other in', async () => {
    const { boards, items } = tablesOf(harness);
    await createSchema(
      harness,
      BOARDS,
      `create table items (id integer primary key, board_id integer references boards (id), place integer, name text, chosen boolean,
         other_id integer not null references items (id) deferrable initially deferred)`,
    );
    const { create, writes } = openTrees(harness, {
      table: boards,
      children: { items: { table: items, parentId: 'boardId' } },
    });
    await create('1', {
      items: [
        { id: 1, otherId: 2 },
        { id: 2, otherId: 1 },
      ],
    });
    expect(new Set(writes)).toEqual(new Set(['insert boards', 'insert items']));
  });
});

onStores(POSTGRES, (harness) => {
  test.each([
    'create unique index on items (board_id, lower(name))',
    'alter table items add exclude using gist (int4range(place, place + 10) with &&)',
  ])('rows swap under: %s', async (constraint) => {
    const { boards, items } = tablesOf(harness);
    await createSchema(
      harness,
      BOARDS,
      'create table items (id integer primary key, board_id integer, place integer not null, name text not null, chosen boolean, other_id integer)',
      constraint,
    );
    const { create, edit, lines } = openTrees(harness, {
      table: boards,
      children: { items: { table: items, parentId: 'boardId' } },
    });
    await create('1', {
      items: [
        { id: 1, name: 'a', place: 0 },
        { id: 2, name: 'b', place: 20 },
      ],
    });
    await edit(
      '1',
      (rows) =>
        (rows.items = [
          { id: 1, name: 'B', place: 25 },
          { id: 2, name: 'A', place: 5 },
        ]),
    );
    expect(await lines('select name, place from items order by id')).toEqual(['B 25', 'A 5']);
  });
});
