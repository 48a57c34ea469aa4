// Nested children, nextId and findBy.
import { InvalidArgumentError, ReadOnlyError } from 'aftercommit';
import { desc, sql } from 'drizzle-orm';
import { describe, expect, test } from 'vitest';
import { Cart } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { MYSQL, POSTGRES, SQLITE } from '../support/store-kinds.js';
import { createSchema, dialectOf, openTrees, type Rows, Tree } from '../support/trees.js';

async function withBatches(harness: Harness) {
  const { table, int, text, serial, SERIAL } = dialectOf(harness);
  const under = (column: string, parent: string) =>
    `foreign key (${column}) references ${parent} (id)`;
  await createSchema(
    harness,
    'create table products (id varchar(40) primary key, version integer)',
    `create table batches (id ${SERIAL}, product_id varchar(40) not null, ref varchar(40), ${under('product_id', 'products')})`,
    `create table allocations (id ${SERIAL}, batch_id integer not null, qty integer, ${under('batch_id', 'batches')})`,
    `create table picks (allocation_id integer not null, shelf varchar(40) not null, ${under('allocation_id', 'allocations')})`,
  );
  const picks = {
    table: table('picks', { allocationId: int().notNull(), shelf: text().notNull() }),
    parentId: 'allocationId',
    key: ['shelf'],
  };
  const allocations = {
    table: table('allocations', { id: serial(), batchId: int().notNull(), qty: int() }),
    parentId: 'batchId',
    children: { picks },
  };
  const batches = {
    table: table('batches', { id: serial(), productId: text().notNull(), ref: text() }),
    parentId: 'productId',
    children: { allocations },
  };
  const mapping = {
    table: table('products', { id: text().primaryKey(), version: int() }),
    children: { batches },
  };
  return { mapping, ...openTrees(harness, mapping) };
}

const allocation = (qty: number, ...shelves: string[]) => ({
  qty,
  picks: shelves.map((shelf) => ({ shelf })),
});
const batch = (ref: string, ...allocations: Rows[]) => ({ ref, allocations });

onStores({}, (harness) => {
  describe('nested children', () => {
    const contents = () => ({
      batches: [
        batch('a', allocation(1, 'x', 'y'), allocation(2)),
        batch('b'),
        batch('c', allocation(3, 'x')),
      ],
    });

    test('are saved under the keys that the database generates, and loaded with their parents', async () => {
      const { create, load } = await withBatches(harness);
      await Promise.all([
        create('lamp', contents()),
        create('desk', { batches: [batch('d', allocation(4, 'z'))] }),
      ]);
      const rows = await load('lamp');
      expect(rows).toMatchObject(contents());
      expect(rows.batches[2].allocations[0].batchId).toBe(rows.batches[2].id);
      expect(await load('desk')).toMatchObject({ batches: [batch('d', allocation(4, 'z'))] });
    });

    test('move to a new parent with all that is under them, while the old one goes', async () => {
      const { create, edit, load } = await withBatches(harness);
      await create('lamp', contents());
      const [moved] = (await load('lamp')).batches[0].allocations;
      await edit('lamp', ({ batches }) => batches.push(batch('d', batches.shift().allocations[0])));
      const { batches } = await load('lamp');
      expect(batches).toMatchObject([
        batch('b'),
        { ref: 'c' },
        batch('d', { ...moved, batchId: batches[2].id }),
      ]);
    });

    test('can be added under a parent that was flushed and whose key the aggregate has yet to learn', async () => {
      const { uow, trees, load } = await withBatches(harness);
      await uow.run(async () => {
        const tree = new Tree('lamp', contents());
        trees.add(tree);
        await uow.flush();
        tree.rows.batches[1].allocations.push(allocation(9, 'q'));
        tree.rows.batches[0].allocations[0].picks.pop();
      });
      expect(await load('lamp')).toMatchObject({
        batches: [
          batch('a', allocation(1, 'x'), allocation(2)),
          batch('b', allocation(9, 'q')),
          { ref: 'c' },
        ],
      });
    });

    test('go with their aggregate', async () => {
      const { create, edit, trees, load } = await withBatches(harness);
      await create('lamp', contents());
      await edit('lamp', (_, tree) => trees.remove(tree));
      await create('lamp', { batches: [] });
      expect((await load('lamp')).batches).toEqual([]);
    });

    test('are refused where they cannot work', async () => {
      const { create, mapping } = await withBatches(harness);
      const { batches } = mapping.children;
      const { picks } = batches.children.allocations.children;
      const opening = (child: Rows) => () =>
        openTrees(harness, { ...mapping, children: { batches: { ...batches, ...child } } });
      expect(opening({ children: { ref: picks } })).toThrow(
        /cannot be called `ref`, as a column of "batches" is/,
      );
      expect(opening({ ...picks, key: ['allocationId', 'shelf'], children: { picks } })).toThrow(
        /needs a one-column primary key/,
      );
      await expect(create('lamp', { batches: [{ ref: 'a' }] })).rejects.toThrow(
        /array for "allocations"/,
      );
    });
  });

  describe('findBy', () => {
    const { carts: table } = harness.schema;

    test("matches, orders and limits, sees the unit's changes and gives tracked instances", async () => {
      const { uow, carts } = harness.open();
      const ids = async (...args: Parameters<typeof carts.findBy>) =>
        (await carts.findBy(...args)).map(({ id }) => id).join(' ');
      await uow.run(() => {
        for (const id of ['10', '2', '3'])
          carts.add(new Cart(id, { owner: 'ann', lines: [{ sku: id, quantity: 1 }] }));
      });
      await uow.run(async () => {
        (await carts.get('3')).giveTo('bob');
        expect(await ids({ owner: 'ann' })).toBe('2 10');
        const [found] = await carts.findBy({ owner: 'ann', version: 1 }, { limit: 1 });
        expect(found).toBe(await carts.get('2'));
        found!.removeLine('2');
      });
      expect((await carts.findBy({ id: 2 }))[0]!.contents.lines).toEqual([]);
      expect(await ids({ owner: 'ann' }, { orderBy: desc(table.id) })).toBe('10 2');
      expect(await ids({ owner: "ann' or '1' = '1" })).toBe('');
    });

    test('takes null for NULL, and refuses what would match everything', async () => {
      const { table, int, text } = dialectOf(harness);
      await createSchema(
        harness,
        'create table roots (id integer primary key, version integer, label varchar(40))',
      );
      const { create, trees } = openTrees(harness, {
        table: table('roots', { id: int().primaryKey(), version: int(), label: text() }),
      });
      await create('1', {});
      await create('2', { root: { label: 'a' } });
      expect(await trees.findBy({ label: null })).toMatchObject([{ id: '1' }]);
      for (const values of [
        { label: undefined },
        { id: 1, label: undefined },
        {},
        { lable: 'a' },
        undefined,
        null,
      ])
        await expect(trees.findBy(values as never)).rejects.toThrow(InvalidArgumentError);
    });
  });

  describe('nextId', () => {
    const { table, int, text } = dialectOf(harness);
    const TEXT_IDS = 'create table roots (id varchar(40) primary key, version integer)';

    test("uses the column's function", async () => {
      await createSchema(harness, TEXT_IDS);
      let made = 0;
      const { trees } = openTrees(harness, {
        table: table('roots', {
          id: text()
            .primaryKey()
            .$defaultFn(() => `t${++made}`),
          version: int(),
        }),
      });
      expect([await trees.nextId(), await trees.nextId()]).toEqual(['t1', 't2']);
    });

    test('names the alternative for a column without a generator', async () => {
      await createSchema(harness, TEXT_IDS);
      const { trees } = openTrees(harness, {
        table: table('roots', { id: text().primaryKey(), version: int() }),
      });
      await expect(trees.nextId()).rejects.toThrow(
        /no id for "roots".*has no generator.*randomUUID/,
      );
    });
  });
});

async function withCounter(harness: Harness, column = dialectOf(harness).SERIAL) {
  const { table, int, serial } = dialectOf(harness);
  await createSchema(harness, `create table roots (id ${column}, version integer)`);
  return openTrees(harness, { table: table('roots', { id: serial(), version: int() }) });
}

for (const stores of [{ sql: false }, { returning: true }]) {
  onStores(stores, (harness) => {
    test('nextId gives a number that no other writer gets', async () => {
      const { uow, trees, create } = await withCounter(harness);
      const taken = await Promise.all([
        trees.nextId(),
        trees.nextId(),
        uow.run(() => trees.nextId()),
      ]);
      for (const begins of [false, true]) {
        const failing = uow.run(async () => {
          if (begins) await trees.find('1', { lock: true });
          taken.push(await trees.nextId());
          throw new Error('no');
        });
        await expect(failing).rejects.toThrow(/^no$/);
      }
      taken.push(await trees.nextId());
      if (harness.can.sql) await harness.database.query('insert into roots (version) values (1)');
      for (const id of taken) await create(id, {});
      expect(new Set(taken).size).toBe(6);
      await expect(uow.run(() => trees.nextId(), { readOnly: true })).rejects.toThrow(
        ReadOnlyError,
      );
    });
  });
}

onStores({ sql: true }, (harness) => {
  test("nextId evaluates the table's default, whether or not the schema declares it", async () => {
    const { table, int, text, RANDOM_ID } = dialectOf(harness);
    await createSchema(
      harness,
      `create table roots (id varchar(40) primary key default (${RANDOM_ID}), version integer)`,
    );
    for (const id of [text(), text().$defaultFn(() => sql.raw(RANDOM_ID))]) {
      const { trees, create } = openTrees(harness, {
        table: table('roots', { id, version: int() }),
      });
      const ids = [await trees.nextId(), await trees.nextId()];
      for (const each of ids) await create(each, {});
      expect(ids.join()).toMatch(/^[\da-f-]{32,36},[\da-f-]{32,36}$/);
    }
  });

  test.each(['ord_', "it's_", 'é€?_', 'a"b(_'])(
    'nextId evaluates a default that has the text %s in it',
    async (prefix) => {
      const { table, int, text, RANDOM_ID } = dialectOf(harness);
      const literal = `'${prefix.replace("'", "''")}'`;
      const made = harness.can.server
        ? `concat(${literal}, ${RANDOM_ID})`
        : `${literal} || ${RANDOM_ID}`;
      await createSchema(
        harness,
        `create table roots (id varchar(60) primary key default (${made}), version integer)`,
      );
      const { trees, create } = openTrees(harness, {
        table: table('roots', { id: text(), version: int() }),
      });
      const id = await trees.nextId();
      expect(id.replace(/[\da-f-]{32,36}$/, 'ID')).toBe(`${prefix}ID`);
      await create(id, {});
    },
  );

  test('nextId takes no text for a generator, though it looks like a call', async () => {
    const { table, int, text } = dialectOf(harness);
    await createSchema(
      harness,
      "create table roots (id varchar(40) primary key default 'uuid()', version integer)",
    );
    const { trees } = openTrees(harness, { table: table('roots', { id: text(), version: int() }) });
    await expect(trees.nextId()).rejects.toThrow(/has no generator/);
  });

  test('children hang under a parent whose key a default generates', async () => {
    const { table, int, text, RANDOM_ID } = dialectOf(harness);
    await createSchema(
      harness,
      'create table roots (id integer primary key, version integer)',
      `create table boxes (id varchar(40) primary key default (${RANDOM_ID}), root_id integer, place integer)`,
      'create table things (box_id varchar(40), place integer)',
    );
    const things = {
      table: table('things', { boxId: text(), place: int() }),
      parentId: 'boxId',
      key: ['place'],
    };
    const boxes = {
      table: table('boxes', { id: text(), rootId: int(), place: int() }),
      parentId: 'rootId',
      key: ['id'],
      orderBy: ['place'],
      children: { things },
    };
    const { create, load } = openTrees(harness, {
      table: table('roots', { id: int(), version: int() }),
      children: { boxes },
    });
    const rows = { boxes: [1, 2, 3].map((place) => ({ place, things: [{ place }] })) };
    await create('1', rows);
    expect(await load('1')).toMatchObject(rows);
  });
});

onStores(SQLITE, (harness) => {
  test('nextId refuses a row id that SQLite would give out again', async () => {
    const { trees } = await withCounter(harness, 'integer primary key /* no autoincrement */');
    await expect(trees.nextId()).rejects.toThrow(/plain row id.*AUTOINCREMENT.*randomUUID/);
  });
});

onStores(MYSQL, (harness) => {
  test('nextId refuses AUTO_INCREMENT, which cannot reserve a value', async () => {
    const { trees } = await withCounter(harness);
    await expect(trees.nextId()).rejects.toThrow(/AUTO_INCREMENT.*randomUUID/);
  });
});

onStores(POSTGRES, (harness) => {
  test('nextId takes a constant default for no generator', async () => {
    const { trees } = await withCounter(harness, 'numeric(9, 0) primary key default 1');
    await expect(trees.nextId()).rejects.toThrow(/has no generator/);
  });
});
