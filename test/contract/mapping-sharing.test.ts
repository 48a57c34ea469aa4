// Loads and saves that share statements, and statements that stay prepared.
import { CheckViolationError, ConcurrencyError, UniqueViolationError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import * as pg from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { pgTable, SNAKE_CASE } from '../support/drizzle.js';
import { FaultyStore } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { IDS, withOrders } from '../support/orders-together.js';
import { execute, POSTGRES, rowsIn } from '../support/store-kinds.js';
import { createSchema, dialectOf, openTrees, type Rows } from '../support/trees.js';

onStores({ sql: true }, (harness) => {
  test('units that are written together get their own values, and `$onUpdate` its own for each', async () => {
    const { together, lines } = await withOrders(harness);
    await together(IDS, ({ root, items }) => {
      root.code = `it's "${root.id as number}", \\ {NULL}`;
      items[1].qty = root.id;
    });
    expect(
      await lines(
        "select code, qty, stamp, version from orders join items on order_id = id and sku = 'b' order by id",
      ),
    ).toEqual(IDS.map((id) => `it's "${id}", \\ {NULL} ${id} 42 2`));
    expect(await lines('select count(distinct edits) from orders where edits > 8')).toEqual(['8']);
  });

  test('each fails alone, whatever its fault', async () => {
    const { together, lines, mapping, trees } = await withOrders(harness);
    const outcomes = await together(
      [...IDS, '8'],
      ({ root, items }) => {
        items[0].qty = root.id === 2 ? -1 : 5;
        if (root.id === 4 || root.id === 5) root.code = 'wanted by two';
      },
      () => openTrees(harness, mapping).edit('6', ({ root }) => (root.code = 'first')),
    );
    expect(outcomes.slice(0, 3)).toEqual(['ok', CheckViolationError, 'ok']);
    expect(new Set(outcomes.slice(3, 5))).toEqual(new Set(['ok', UniqueViolationError]));
    expect(outcomes.slice(5, 7)).toEqual([ConcurrencyError, 'ok']);
    expect(new Set(outcomes.slice(7))).toEqual(new Set(['ok', ConcurrencyError]));
    const winners = [...IDS, '8'].filter((_, at) => outcomes[at] === 'ok');
    expect(await lines('select order_id from items where qty = 5 order by order_id')).toEqual(
      winners,
    );
    for (const id of IDS)
      expect(await trees.history(id)).toHaveLength(winners.includes(id) ? 1 : 0);
  });

  test('one that has lost its race writes nothing beside the others', async () => {
    const { together, lines, mapping } = await withOrders(harness);
    const rival = () => openTrees(harness, mapping).edit('2', ({ root }) => (root.code = 'first'));
    expect(await together(['1', '2', '3'], ({ items }) => items.pop(), rival)).toEqual([
      'ok',
      ConcurrencyError,
      'ok',
    ]);
    expect(await lines("select order_id from items where sku = 'b' and order_id < 4")).toEqual([
      '2',
    ]);
  });

  test('one whose event meets a taken version takes no neighbour with it', async () => {
    const { together, trees, lines } = await withOrders(harness);
    const raise = ({ items }: Rows) => items[0].qty++;
    await together(IDS, raise);
    await harness.database.query('update orders set version = 1 where id = 3');
    expect(await together(IDS, raise)).toEqual(IDS.map(() => 'ok'));
    expect(await lines("select distinct qty from items where sku = 'a'")).toEqual(['3']);
    for (const id of IDS)
      expect((await trees.history(id)).map(({ version }) => version)).toEqual([2, 3]);
  });

  test.each([
    ['a"b', 'a\\b', 'a\\n', '{a,b}', 'NULL', ' a', '😀'],
    ['a\nb', 'a\tb', 'a\u0001b', 'a"b'],
  ])('any id comes whole through a shared commit and a shared load (%#)', async (...ids) => {
    const { table, int, text } = dialectOf(harness);
    await createSchema(harness, 'create table roots (id varchar(40) primary key, version integer)');
    const { create, edit, trees } = openTrees(harness, {
      table: table('roots', { id: text().primaryKey(), version: int() }),
    });
    await Promise.all(ids.map((id) => create(id, {})));
    await Promise.all(ids.map((id) => edit(id, (_, tree) => tree.grow())));
    for (const id of ids)
      expect(await trees.history(id)).toMatchObject([{ aggregateId: id, version: 2 }]);
  });

  test('a lone unit needs no savepoint, and nor do several that succeed', async () => {
    const faulty = new FaultyStore(harness.store(SNAKE_CASE));
    const { uow, edit, together } = await withOrders(harness, { store: faulty.store });
    const points: string[] = [];
    faulty.onPoint = (point) => points.push(point);
    const replace = ({ items }: Rows) =>
      items.splice(0, 1, { sku: `${items[0].sku as string}a`, qty: 1 });
    await edit('1', replace);
    await together(IDS, replace);
    await edit('1', async ({ items }) => {
      await execute(uow.db, sql`delete from notes`);
      items[0].qty++;
    });
    expect(points.filter((point) => point === 'savepoint' || point === 'commit')).toEqual([
      'commit',
      'commit',
      'commit',
    ]);
  });

  test('a column can be widened under a running program', async () => {
    const { uow, edit, together, lines } = await withOrders(harness);
    const grow = ({ items }: Rows) => (items[0].qty = Number(items[0].qty) * 200);
    const round = async () => {
      expect(await together(IDS.slice(2), grow)).toEqual(Array(6).fill('ok'));
      await edit('1', grow);
      await edit('2', async (rows) => {
        await execute(uow.db, sql`delete from notes`);
        grow(rows);
      });
    };
    for (let count = 0; count < 4; count++) await round();
    if (harness.can.server)
      await harness.database.query(
        `alter table items ${harness.can.errorsAbort ? 'alter qty type' : 'modify qty'} bigint`,
      );
    await round();
    expect(await lines("select distinct qty from items where sku = 'a'")).toEqual([
      String(200 ** 5),
    ]);
  });
});

onStores({ server: true }, (harness) => {
  test('units that start and finish together share their reads, and one write for each table', async () => {
    const { together, statements } = await withOrders(harness);
    statements.length = 0;
    await together(IDS, ({ items }) => items[0].qty++);
    const reads = harness.kind === 'postgres' ? ['with'] : ['select', 'select'];
    expect(statements.map((text) => text.split(' ')[0])).toEqual([...reads, 'update', 'update']);
  });

  test.each([5, 300])('loads that share a query each get all their own rows (%i)', async (most) => {
    const { create, trees } = await withOrders(harness);
    const sizes = { 11: 0, 12: most, 13: 1 };
    const itemsOf = (id: string, length: number) =>
      Array.from({ length }, (_, at) => ({ sku: String(1000 + at), qty: Number(id) }));
    for (const [id, size] of Object.entries(sizes)) await create(id, { items: itemsOf(id, size) });
    const found = await Promise.all(['13', '99', '11', '12'].map((id) => trees.find(id)));
    expect(found.map((tree) => tree?.rows.items as unknown)).toMatchObject([
      itemsOf('13', 1),
      undefined,
      [],
      itemsOf('12', most),
    ]);
  });

  test('two loads of one aggregate that share a query share no objects', async () => {
    const { trees } = await withOrders(harness);
    const [one, other, missing] = await Promise.all(['1', '1', '99'].map((id) => trees.find(id)));
    one!.rows.items[0].qty++;
    expect([other!.rows.items[0].qty, missing]).toEqual([1, undefined]);
  });
});

onStores(POSTGRES, (harness) => {
  const prepared = sql`select count(*)::integer from pg_prepared_statements`;
  const countOf = async (...args: Parameters<typeof execute>) =>
    (rowsIn(await execute(...args))[0] as { count: number }).count;

  test('values of every type arrive whole in a shared statement, as the table types them', async () => {
    await createSchema(
      harness,
      "do $$ begin create type mood as enum ('calm', 'wild'); exception when duplicate_object then end $$",
      'create table things (id uuid primary key, version bigint, mood mood, tags text[], info jsonb, body bytea, at timestamptz, price numeric(6, 2), short varchar(3))',
    );
    const bytes = pg.customType({ dataType: () => 'bytea' });
    const table = pgTable('things', {
      id: pg.uuid().primaryKey(),
      version: pg.bigint({ mode: 'bigint' }),
      mood: pg.text(),
      tags: pg.text().array(),
      info: pg.jsonb(),
      body: bytes(),
      at: pg.timestamp({ withTimezone: true }),
      price: pg.numeric(),
      short: pg.text(),
    });
    const { create, edit, load } = openTrees(harness, { table });
    const ids = [crypto.randomUUID(), crypto.randomUUID()];
    const plain = {
      mood: 'wild',
      info: [{ a: '"\\' }],
      body: Buffer.from([0, 92, 255]),
      at: new Date(1234),
      price: '1.50',
      short: 'abc',
    };
    await Promise.all(ids.map((id) => create(id, { root: plain })));
    await Promise.all(ids.map((id) => edit(id, ({ root }) => (root.tags = ['a,b', id]))));
    for (const id of ids)
      expect((await load(id)).root).toEqual({ ...plain, id, version: 2n, tags: ['a,b', id] });
    const outcomes = await Promise.allSettled(
      ids.map((id, at) => edit(id, ({ root }) => (root.short = ['abcd', 'ab'][at]))),
    );
    expect(outcomes).toMatchObject([
      { reason: { message: expect.stringMatching(/too long/) } },
      { status: 'fulfilled' },
    ]);
  });

  test('a prepared insert does not go on rounding to a type that its column no longer has', async () => {
    await createSchema(
      harness,
      'create table things (id integer primary key, version integer, size real)',
    );
    const table = pgTable('things', {
      id: pg.integer().primaryKey(),
      version: pg.integer(),
      size: pg.doublePrecision(),
    });
    const { create, lines } = openTrees(harness, { table }, { storeOptions: { poolSize: 1 } });
    for (const id of '123') await create(id, { root: { size: 1 } });
    await harness.database.query('alter table things alter size type double precision');
    await create('4', { root: { size: Math.PI } });
    expect(await lines('select size from things where id = 4')).toEqual([String(Math.PI)]);
  });

  test.each([
    [false, 200, 300],
    [true, 0, 0],
  ])(
    'the prepared statements of a connection are bounded (pgbouncer: %s)',
    async (pgbouncer, least, most) => {
      const names = Array.from({ length: 9 }, (_, at) => `c${at}`);
      await createSchema(
        harness,
        `create table wide (id integer primary key, version integer, ${names.map((name) => `${name} integer default 0`).join()})`,
      );
      const table = pgTable('wide', {
        id: pg.integer().primaryKey(),
        version: pg.integer(),
        ...Object.fromEntries(names.map((name) => [name, pg.integer()])),
      });
      const { uow, create, edit } = openTrees(
        harness,
        { table },
        { storeOptions: { poolSize: 1, pgbouncer } },
      );
      await harness.database.query(
        `alter database ${new URL(harness.database.address).pathname.slice(1)} set synchronous_commit = off`,
      );
      await create('1', {});
      for (let shape = 2; shape < (pgbouncer ? 10 : 700); shape++)
        await edit('1', ({ root }) =>
          names.forEach(
            (name, at) => (root[name] = Number(root[name]) + ((shape >> (at + 1)) & 1)),
          ),
        );
      const count = await countOf(uow.db, prepared);
      expect([count >= least, count <= most]).toEqual([true, true]);
    },
  );
});
