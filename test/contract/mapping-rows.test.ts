// Which rows a save touches, and how it finds them.
import { randomBytes } from 'node:crypto';
import { ConcurrencyError, DatabaseError, TransactionStateError } from 'aftercommit';
import { gt, ne, sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { mysqlTable, pgTable } from '../support/drizzle.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { MYSQL, POSTGRES, SQLITE } from '../support/store-kinds.js';
import {
  createSchema,
  dialectOf,
  item,
  openTrees,
  ROOTS,
  rootsOf,
  type Rows,
  Tree,
  type TreeMapping,
  withoutIds,
} from '../support/trees.js';

/** Lines with a generated id, which another table may hold. */
async function withLines(
  harness: Harness,
  child: Rows = {},
  mapping: Partial<TreeMapping> = {},
  more = ', remark varchar(40)',
) {
  const { table, int, text, serial, SERIAL } = dialectOf(harness);
  await createSchema(
    harness,
    ROOTS,
    `create table items (id ${SERIAL}, root_id integer not null, sku varchar(40), qty integer ${more})`,
    (more &&
      'create table holds (item_id integer, foreign key (item_id) references items (id) on delete cascade)') ||
      [],
  );
  const items = table('items', { id: serial(), rootId: int().notNull(), sku: text(), qty: int() });
  const children = { items: { table: items, parentId: 'rootId', ...child } };
  return { items, ...openTrees(harness, { table: rootsOf(harness), children, ...mapping }) };
}

onStores({}, (harness) => {
  test('a row that is replaced under its key keeps its generated id', async () => {
    const { create, edit, load } = await withLines(harness, { key: ['sku'] });
    await create('1', { items: [item('a'), item('b')] });
    const [a, b] = (await load('1')).items;
    await edit('1', ({ items }) => (items[0] = item('a', 2)));
    expect((await load('1')).items).toEqual([{ ...a, qty: 2 }, b]);
  });

  test('a row whose key changes stays the row with its id', async () => {
    const { create, edit, load } = await withLines(harness, { key: ['sku'] });
    await create('1', { items: [item('a')] });
    const [a] = (await load('1')).items;
    await edit('1', ({ items }) =>
      items.unshift(item('a', 9), Object.assign(items.pop(), { sku: 'z' })),
    );
    expect((await load('1')).items).toMatchObject([
      { sku: 'a', qty: 9 },
      { ...a, sku: 'z' },
    ]);
  });

  test('where generated ids are all that keeps the order, a new order is saved', async () => {
    const { create, edit, load } = await withLines(harness, {}, withoutIds, '');
    await create('1', { items: [item('a'), item('b'), item('c')] });
    const [, , c] = (await load('1')).items;
    await edit('1', ({ items }) => items.unshift(items.pop()));
    expect((await load('1')).items).toMatchObject([c, item('a'), item('b')]);
  });

  test('a handler that changes an aggregate which it loaded outside a unit is reported', async () => {
    const { uow, create, edit, trees, errors } = await withLines(harness);
    await create('1', { items: [] });
    const relabel = async () => ((await trees.get('1')).rows.root.label = 'lost');
    uow.on('Grown' as never, relabel);
    uow.on('Grown' as never, relabel, { background: true });
    uow.on('Grown' as never, () => trees.get('1'));
    await edit('1', (_, tree) => {
      tree.grow();
      uow.afterCommit(relabel);
    });
    await uow.idle();
    const reported = errors.splice(0);
    expect(reported.map(({ context }) => context.source).sort()).toEqual([
      'afterCommit',
      'handler',
      'handler',
    ]);
    for (const { error } of reported) {
      expect(error).toBeInstanceOf(TransactionStateError);
      expect(String(error)).toMatch(
        /tree "1" was loaded outside a unit and then changed.*uow\.run/,
      );
    }
  });
});

onStores({ sql: true }, (harness) => {
  const { table, int, text, custom, BYTES, trigger, versionTrigger } = dialectOf(harness);
  const roots = rootsOf(harness);

  describe('rows that are held without their generated keys', () => {
    test.each(['push', 'unshift'] as const)(
      'one that was flushed is left alone when another is added (%s)',
      async (add) => {
        const { uow, create, edit, items, lines, writes } = await withLines(harness);
        const holds = table('holds', { itemId: int() });
        await create('1', { items: [] });
        await edit('1', async (rows) => {
          rows.items.push(item('a'));
          await uow.flush();
          const [first] = await uow.db.select().from(items);
          await uow.db.insert(holds).values({ itemId: first!.id });
          writes.length = 0;
          rows.items[add](item('b'));
        });
        expect(writes).toEqual(['update roots', 'insert items']);
        expect(await lines('select sku from items join holds on item_id = id')).toEqual(['a']);
      },
    );

    test('one that was flushed keeps its key when it changes', async () => {
      const { uow, create, edit, writes, load } = await withLines(harness, {}, withoutIds);
      await create('1', { items: [] });
      await edit('1', async (rows) => {
        rows.items.push(item('a'), item('b', 2), item('c', 3));
        await uow.flush();
        writes.length = 0;
        rows.items = [item('b', 2), item('c', 4)];
      });
      expect(writes).toEqual(['update roots', 'update items', 'delete items']);
      expect((await load('1')).items).toMatchObject([item('b', 2), item('c', 4)]);
    });

    test('loaded ones that do not change keep their keys and other columns, in any order', async () => {
      const { create, edit, lines } = await withLines(harness, {}, withoutIds);
      await create('1', { items: [item('a'), item('b'), item('b'), item('c')] });
      await harness.database.query('update items set remark = id');
      await edit('1', (rows) => (rows.items = [item('new'), item('c'), item('b'), item('a')]));
      expect(await lines('select sku, remark from items order by id')).toEqual([
        'a 1',
        'b 2',
        'c 4',
        'new null',
      ]);
    });

    test('they are told apart though the mapping sorts, rounds and leaves some out', async () => {
      const fromRows = ({ items }: Rows) =>
        new Tree('1', { items: (items as Rows[]).filter(({ qty }) => qty > 0).reverse() });
      const { create, edit, lines } = await withLines(harness, {}, { ...withoutIds, fromRows });
      await create('1', { items: [item('a'), item('hidden', 0), item('b'), item('c')] });
      await edit('1', ({ items }) => items.shift());
      expect(await lines('select id, sku from items order by id')).toEqual([
        '1 a',
        '2 hidden',
        '3 b',
      ]);
    });
  });

  test('positions that toRows makes up never send a change to the wrong row', async () => {
    const { edit, lines } = await withLines(
      harness,
      { key: ['qty'], orderBy: ['sku'] },
      {
        toRows: ({ rows }) => ({
          root: {},
          items: (rows.items as Rows[]).map(({ sku }, qty) => ({ sku, qty })),
        }),
      },
    );
    await harness.database.query('insert into roots values (1, 1, null)');
    await harness.database.query(
      "insert into items (root_id, sku, qty) values (1, 'b', 0), (1, 'a', 1)",
    );
    await edit('1', ({ items }) => (items[0].sku = 'a2'));
    expect(await lines('select qty, sku from items order by qty')).toEqual(['0 a2', '1 b']);
  });

  test('a key that is unique in its table follows its row to another aggregate', async () => {
    const mapping = { ...withoutIds };
    const { create, edit, trees, lines } = await withLines(
      harness,
      { key: ['sku'] },
      mapping,
      ', remark varchar(40), unique (sku)',
    );
    await create('1', { items: [] });
    await create('2', { items: [item('a')] });
    await harness.database.query("update items set remark = 'kept'");
    await edit('1', async ({ items }) => items.push((await trees.get('2')).rows.items.pop()));
    expect(await lines('select root_id, remark from items')).toEqual(['1 kept']);
  });

  test.each([
    [
      'bytes',
      BYTES,
      (id: string) => Buffer.from(id.slice(2), 'hex'),
      (cell: unknown) => `t-${(cell as Buffer).toString('hex')}`,
    ],
    [
      'text without a prefix',
      'varchar(40)',
      (id: string) => id.slice(2),
      (cell: unknown) => `t-${String(cell)}`,
    ],
  ])('ids of a custom type work, stored as %s', async (_, type, toDriver, fromDriver) => {
    await createSchema(
      harness,
      `create table roots (id ${type} primary key, version integer)`,
      `create table items (root_id ${type} not null, sku varchar(40) not null)`,
    );
    const id = custom<{ data: string; driverData: unknown }>({
      dataType: () => type,
      toDriver,
      fromDriver,
    });
    const typed = table('roots', { id: id().primaryKey(), version: int() });
    const items = table('items', { rootId: id().notNull(), sku: text() });
    const children = { items: { table: items, parentId: 'rootId', key: ['sku'] } };
    const { create, edit, trees, load, uow } = openTrees(harness, { table: typed, children });
    const ids = ['t-ff00', 't-ff01'];
    await Promise.all(ids.map((each) => create(each, { items: [{ sku: each }] })));
    const both = ids.map((each) => ({ id: each, rows: { items: [{ sku: each }] } }));
    expect(await trees.findWhere(gt(typed.version, 0))).toMatchObject(both);
    expect(await Promise.all(ids.map((each) => trees.get(each)))).toMatchObject(both);
    await Promise.all(ids.map((each) => edit(each, (rows) => (rows.items = [{ sku: 'new' }]))));
    expect((await load('t-ff01')).items).toEqual([{ rootId: 't-ff01', sku: 'new' }]);
    await expect(create('x-ff02', { items: [] })).rejects.toThrow(/cannot hold "x-ff02" exactly/);
    await uow.run(async () =>
      (await trees.findWhere(ne(typed.id, 't-ff00'))).forEach((tree) => trees.remove(tree)),
    );
    expect(await uow.db.select().from(items)).toEqual([{ rootId: 't-ff00', sku: 'new' }]);
  });

  class Secret {
    readonly #text: string;
    constructor(text: string) {
      this.#text = text;
    }
    reveal() {
      return this.#text;
    }
  }
  const salted = (plain: string) => `${randomBytes(8).toString('hex')}:${plain}`;
  const unsalted = (cell: unknown) => String(cell).slice(17);
  test.each<
    [string, (value: never) => unknown, (cell: unknown) => unknown, (text: string) => unknown]
  >([
    ['salts its text', salted, unsalted, String],
    [
      'salts an object',
      (value) => salted(JSON.stringify(value)),
      (cell) => JSON.parse(unsalted(cell)),
      (plain) => ({ plain }),
    ],
    ['gives SQL', (value: string) => sql`lower(${value})`, String, String],
    [
      'hides its state',
      (value: Secret) => value.reveal(),
      (cell) => new Secret(String(cell)),
      (plain) => new Secret(plain),
    ],
    [
      'hides and salts it',
      (value: Secret) => salted(value.reveal()),
      (cell) => new Secret(unsalted(cell)),
      (plain) => new Secret(plain),
    ],
  ])(
    'a read writes nothing, and a change is saved, with a column type that %s',
    async (_, toDriver, fromDriver, valueOf) => {
      await createSchema(harness, ROOTS);
      const label = custom<{ data: unknown; driverData: unknown }>({
        dataType: () => 'text',
        toDriver: toDriver as never,
        fromDriver,
      });
      const typed = table('roots', { id: int().primaryKey(), version: int(), label: label() });
      const { uow, create, edit, trees, load, writes } = openTrees(harness, { table: typed });
      await Promise.all(['1', '2'].map((id) => create(id, { root: { label: valueOf('one') } })));
      await edit('1', () => undefined);
      await uow.run(() => trees.get('1'), { readOnly: true });
      expect(writes).toEqual([]);
      await Promise.all(
        ['1', '2'].map((id) => edit(id, ({ root }) => (root.label = valueOf(`two ${id}`)))),
      );
      const stored: unknown = (await load('2')).root.label;
      expect(stored instanceof Secret ? stored.reveal() : stored).toEqual(
        stored instanceof Secret ? 'two 2' : valueOf('two 2'),
      );
    },
  );

  describe('a trigger that sets the version', () => {
    const growTwice = (_: Rows, tree: Tree) => {
      tree.grow();
      tree.grow();
    };
    const versionsOf = async ({ trees }: ReturnType<typeof openTrees>) => [
      (await trees.get('1')).version,
      ...(await trees.history('1')).map(({ version }) => version),
    ];

    test('by one at a time does not leave it behind the events', async () => {
      await createSchema(harness, ROOTS, versionTrigger('roots', 'old.version + 1'));
      const app = openTrees(harness, { table: roots });
      await app.create('1', {});
      await app.edit('1', growTwice);
      await app.edit('1', async (_, tree) => {
        tree.grow();
        await app.uow.flush();
        tree.grow();
      });
      expect(await versionsOf(app)).toEqual([5, 2, 3, 4, 5]);
    });

    test('ahead of it is followed', async () => {
      await createSchema(harness, ROOTS, versionTrigger('roots', 'old.version + 10'));
      const app = openTrees(harness, { table: roots });
      await app.create('1', {});
      await app.edit('1', async (_, tree) => {
        tree.grow();
        await app.uow.flush();
        tree.grow();
      });
      expect(await versionsOf(app)).toEqual([21, 2, 12]);
    });

    test('so that it cannot rise is refused', async () => {
      await createSchema(harness, ROOTS, versionTrigger('roots', 'old.version'));
      const app = openTrees(harness, { table: roots });
      await app.create('1', {});
      await expect(app.edit('1', growTwice)).rejects.toThrow(
        /must rise to 3, but the database keeps it at 1/,
      );
      expect(await versionsOf(app)).toEqual([1]);
    });

    test("from a child's table is followed", async () => {
      const app = await withLines(harness);
      await createSchema(
        harness,
        trigger('items', 'insert', 'update roots set version = version + 1 where id = new.root_id'),
      );
      await app.create('1', { items: [] });
      await app.edit('1', async ({ items }) => {
        items.push(item('a'));
        await app.uow.flush();
        items.push(item('b'));
      });
      expect(await versionsOf(app)).toEqual([5]);
    });

    test('and has already left it behind is caught up with', async () => {
      await createSchema(harness, ROOTS);
      const app = openTrees(harness, { table: roots });
      await app.create('1', {});
      await app.edit('1', growTwice);
      await harness.database.query('update roots set version = 2');
      await app.edit('1', async (...args) => {
        await app.add('c', 1);
        growTwice(...args);
      });
      expect(await versionsOf(app)).toEqual([5, 2, 3, 4, 5]);
      expect(await app.counters.history('c')).toHaveLength(1);
    });
  });

  test('adding an aggregate whose row the unit has inserted points to nextId', async () => {
    await createSchema(harness, ROOTS);
    const { uow, trees } = openTrees(harness, { table: roots });
    const error = await rejection(
      uow.run(async () => {
        await uow.db.insert(roots).values({ id: 1 });
        trees.add(new Tree('1', {}));
      }),
    );
    expect(error).toBeInstanceOf(ConcurrencyError);
    expect(String(error)).toMatch(
      /tree "1" cannot be added, because its table already has a row with this id.*nextId\(\)/,
    );
    expect(String(error)).not.toMatch(/another writer/);
  });

  test('an id that is unique only with another column is still added once', async () => {
    await createSchema(
      harness,
      'create table roots (id integer, version integer, label varchar(40), primary key (id, label))',
    );
    const apps = [openTrees(harness, { table: roots }), openTrees(harness, { table: roots })];
    const outcomes = await Promise.allSettled(
      apps.map(({ create }, at) => create('1', { root: { label: String(at) } })),
    );
    expect(outcomes.map((each) => ('reason' in each ? each.reason.name : 'ok')).sort()).toEqual([
      'ConcurrencyError',
      'ok',
    ]);
    await apps[0]!.edit('1', ({ root }) => (root.label = 'moved'));
    expect(await apps[0]!.lines('select * from roots')).toEqual(['1 2 moved']);
  });
});

onStores({ server: true }, (harness) => {
  test('a key that loses its microseconds in a Date still finds its row', async () => {
    const onPostgres = harness.can.returning;
    await createSchema(
      harness,
      ROOTS,
      `create table readings (root_id integer, at ${onPostgres ? 'timestamp' : 'datetime(6)'}, qty integer)`,
    );
    const readings = onPostgres
      ? pgTable('readings', { rootId: pg.integer(), at: pg.timestamp(), qty: pg.integer() })
      : mysqlTable('readings', { rootId: my.int(), at: my.datetime({ fsp: 6 }), qty: my.int() });
    const children = { readings: { table: readings, parentId: 'rootId', key: ['at'] } };
    const { edit, lines } = openTrees(harness, { table: rootsOf(harness), children });
    await harness.database.query('insert into roots values (1, 1, null)');
    await harness.database.query(
      `insert into readings values ${[1, 2, 3].map((n) => `(1, '2026-01-0${n} 10:00:00.123456', ${n})`).join()}`,
    );
    await edit('1', ({ readings }) => (readings[0].qty = 7));
    await edit('1', ({ readings }) => (readings[1].qty = readings[2].qty = 8));
    await edit('1', ({ readings }) => readings.pop());
    expect(
      await lines("select qty from readings where concat(at, '') like '%.123456' order by at"),
    ).toEqual(['7', '8']);
    expect(await lines('select count(*) from readings')).toEqual(['2']);
  });

  test('a second adder of an id without a unique index waits for the first', async () => {
    await createSchema(
      harness,
      'create table roots (id integer, version integer, label varchar(40))',
    );
    const first = openTrees(harness, { table: rootsOf(harness) });
    const second = openTrees(
      harness,
      { table: rootsOf(harness) },
      { storeOptions: { lockTimeout: 100 } },
    );
    const [flushed, finish] = [latch(), latch()];
    const holding = first.uow.run(async () => {
      first.trees.add(new Tree('1', {}));
      await first.uow.flush();
      flushed.open();
      await finish.opened;
    });
    await flushed.opened;
    await expect(second.create('1', {}).finally(finish.open)).rejects.toMatchObject({
      name: 'LockTimeoutError',
    });
    await holding;
  });
});

onStores(MYSQL, (harness) => {
  test('a row that its key does not find is refused, with nothing changed', async () => {
    await createSchema(
      harness,
      ROOTS,
      'create table sizes (root_id integer, width float, qty integer)',
    );
    const sizes = mysqlTable('sizes', { rootId: my.int(), width: my.float(), qty: my.int() });
    const children = { sizes: { table: sizes, parentId: 'rootId', key: ['width'] } };
    const { create, edit, lines } = openTrees(harness, { table: rootsOf(harness), children });
    await create('1', { sizes: [{ width: 1.1, qty: 1 }] });
    for (const change of [({ sizes }: Rows) => sizes[0].qty++, ({ sizes }: Rows) => sizes.pop()])
      await expect(edit('1', change)).rejects.toThrow(/did not take effect.*floats/);
    expect(await lines('select qty, version from sizes, roots')).toEqual(['1 1']);
  });
});

onStores(SQLITE, (harness) => {
  test.each(['insert', 'update', 'delete'])(
    'a trigger that swallows the %s fails the unit',
    async (event) => {
      const { create, edit, load } = await withLines(harness);
      await create('1', { items: [item('a'), item('b')] });
      await createSchema(
        harness,
        `create trigger swallow before ${event} on items begin select raise(ignore); end`,
      );
      const error = await rejection(
        edit('1', (rows) => (rows.items = [{ ...rows.items[0], qty: 2 }, item('c')])),
      );
      expect(error).toBeInstanceOf(DatabaseError);
      expect(String(error)).toMatch(
        new RegExp(`${event} in "items" for tree "1" did not take effect`),
      );
      expect(await load('1')).toMatchObject({
        root: { version: 1 },
        items: [item('a'), item('b')],
      });
    },
  );
});

onStores(POSTGRES, (harness) => {
  test('an id that is always generated is stored as it was taken from its sequence', async () => {
    const always = 'integer generated always as identity primary key';
    await createSchema(
      harness,
      `create table roots (id ${always}, version integer)`,
      `create table items (id ${always}, root_id integer, qty integer, twice integer generated always as (2 * qty) stored)`,
    );
    const id = () => pg.integer().primaryKey().generatedAlwaysAsIdentity();
    const items = pgTable('items', {
      id: id(),
      rootId: pg.integer(),
      qty: pg.integer(),
      twice: pg.integer().generatedAlwaysAs(sql`2 * qty`),
    });
    const { create, edit, trees, load } = openTrees(harness, {
      table: pgTable('roots', { id: id(), version: pg.integer() }),
      children: { items: { table: items, parentId: 'rootId' } },
    });
    const taken = await trees.nextId();
    await create(taken, { items: [{ qty: 1 }] });
    await edit(taken, ({ items }) =>
      items.push({ ...items[0], id: undefined, qty: ++items[0].qty }),
    );
    expect((await load(taken)).items).toMatchObject([
      { id: 1, twice: 4 },
      { id: 2, twice: 4 },
    ]);
  });

  test('a partitioned root works, also when its row changes partition', async () => {
    await createSchema(
      harness,
      'create table roots (id serial, version integer, label text, primary key (id, label)) partition by list (label)',
      ['a', 'b'].map(
        (label) => `create table roots_${label} partition of roots for values in ('${label}')`,
      ),
    );
    const { create, edit, trees, lines } = openTrees(harness, { table: rootsOf(harness) });
    await create(await trees.nextId(), { root: { label: 'a' } });
    await expect(create('1', { root: { label: 'b' } })).rejects.toThrow(ConcurrencyError);
    await edit('1', ({ root }) => (root.label = 'b'));
    expect(await lines('select id, version from roots_b')).toEqual(['1 2']);
  });

  test('writes that a trigger swallows fail their own unit, and not its neighbours', async () => {
    const { create, edit, load } = await withLines(harness);
    for (const id of '12') await create(id, { items: [item(id), item(id)] });
    await createSchema(
      harness,
      "create or replace function swallow() returns trigger language plpgsql as $$ begin if new.sku = '1' then return null; end if; return new; end $$",
      'create trigger swallow before insert or update on items for each row execute function swallow()',
    );
    for (const change of [
      (items: Rows[]) => items.forEach((each) => each.qty++),
      (items: Rows[]) => items.push(item(items[0]!.sku, 5), item('x')),
    ]) {
      const outcomes = await Promise.allSettled(
        ['1', '2'].map((id) => edit(id, ({ items }) => change(items))),
      );
      expect(outcomes).toMatchObject([
        { reason: { message: expect.stringMatching(/did not take effect/) } },
        { status: 'fulfilled' },
      ]);
    }
    expect([(await load('1')).root.version, (await load('2')).root.version]).toEqual([1, 3]);
  });
});
