// Schemas that teams already have, and on which a save can take one row for another.
import { ConcurrencyError, ForeignKeyViolationError } from 'aftercommit';
import { eq, sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { defineRelations, mysqlTable, pgTable } from '../support/drizzle.js';
import { type Harness, onStores } from '../support/harness.js';
import { OTHER_DRIVERS } from '../support/sqlite-file.js';
import { execute, MYSQL, POSTGRES } from '../support/store-kinds.js';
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

/** Items with a generated id, and no other unique key. */
async function withItems(harness: Harness, child: Rows, mapping: Partial<TreeMapping> = {}) {
  const { table, int, text, serial, SERIAL } = dialectOf(harness);
  await createSchema(
    harness,
    ROOTS,
    `create table items (id ${SERIAL}, root_id integer, sku varchar(40), qty integer)`,
  );
  const items = table('items', { id: serial(), rootId: int(), sku: text(), qty: int() });
  const children = { items: { table: items, parentId: 'rootId', ...child } };
  return { items, ...openTrees(harness, { table: rootsOf(harness), children, ...mapping }) };
}

/** Parts without a primary key, or any index. */
async function withParts(harness: Harness, mapping: Partial<TreeMapping> = {}) {
  const { table, int, text } = dialectOf(harness);
  await createSchema(
    harness,
    ROOTS,
    `create table parts (root_id integer, sku varchar(40) ${harness.can.server ? '' : 'collate nocase'},
       size varchar(40), qty integer, remark varchar(40))`,
  );
  const parts = table('parts', { rootId: int(), sku: text(), size: text(), qty: int() });
  const children = { parts: { table: parts, parentId: 'rootId', key: ['sku', 'size'] } };
  return openTrees(harness, { table: rootsOf(harness), children, ...mapping });
}

onStores({}, (harness) => {
  const { table, int, text, custom } = dialectOf(harness);

  test('rows that have ids can trade their keys, with no index on those', async () => {
    const { create, edit, load } = await withItems(harness, { key: ['qty'] });
    await create('1', { items: [item('a', 1), item('b', 2), item('c', 3)] });
    const [a, b, c] = (await load('1')).items;
    await edit('1', ({ items }) => {
      for (const row of items) row.qty = (row.qty % 3) + 1;
    });
    expect((await load('1')).items).toEqual([
      { ...c, qty: 1 },
      { ...a, qty: 2 },
      { ...b, qty: 3 },
    ]);
  });

  test('where ids only keep the order, a changed row leaves those behind it alone', async () => {
    const { create, edit, load } = await withItems(harness, {}, withoutIds);
    await create('1', { items: [item('a'), item('b'), item('c'), item('d')] });
    const [a, , c, d] = (await load('1')).items;
    await edit('1', ({ items }) => {
      items[0].qty = 2;
      items.splice(1, 1);
    });
    expect((await load('1')).items).toEqual([{ ...a, qty: 2 }, c, d]);
  });

  test('a row without its key is not taken for a hidden one with the same values', async () => {
    const fromRows = ({ items }: Rows) =>
      new Tree('1', {
        items: (items as Rows[]).filter(({ qty }) => qty > 0).map(({ sku }) => ({ sku })),
      });
    const { create, edit, load } = await withItems(harness, {}, { fromRows });
    await create('1', { items: [item('a', 0), item('a'), item('b')] });
    await expect(edit('1', ({ items }) => items.shift())).rejects.toThrow(/fromRows left out/);
    await edit('1', ({ items }) => items.pop());
    expect((await load('1')).items).toEqual([{ sku: 'a' }]);
  });

  test('a version column may have an `$onUpdate` of its own', async () => {
    await createSchema(harness, ROOTS);
    const version = int().$onUpdate(() => sql`version + 1`);
    const roots = table('roots', { id: int().primaryKey(), version });
    const { create, edit, load } = openTrees(harness, { table: roots });
    await create('1', {});
    await edit('1', (_, tree) => {
      tree.grow();
      tree.grow();
    });
    expect((await load('1')).root.version).toBe(3);
  });

  test('values that hide their state are told apart, as keys, as parents and by findBy', async () => {
    class Code {
      readonly #text: string;
      constructor(text: string) {
        this.#text = text;
      }
      get text() {
        return this.#text;
      }
    }
    const code = custom<{ data: Code; driverData: string }>({
      dataType: () => 'varchar(40)',
      toDriver: ({ text }) => text,
      fromDriver: (text) => new Code(text),
    });
    await createSchema(
      harness,
      'create table roots (id integer primary key, version integer, code varchar(40))',
      'create table bins (code varchar(40) primary key, root_id integer)',
      'create table parts (bin varchar(40), sku varchar(40))',
    );
    const parts = table('parts', { bin: code(), sku: text() });
    const { create, trees } = openTrees(harness, {
      table: table('roots', { id: int().primaryKey(), version: int(), code: code() }),
      children: {
        bins: {
          table: table('bins', { code: code().primaryKey(), rootId: int() }),
          parentId: 'rootId',
          children: { parts: { table: parts, parentId: 'bin', key: ['sku'] } },
        },
      },
    });
    const bin = (name: string) => ({ code: new Code(name), parts: [{ sku: `in ${name}` }] });
    await create('1', { root: { code: new Code('one') }, bins: [bin('y'), bin('x')] });
    await create('2', { root: { code: new Code('two') }, bins: [] });
    const found = await trees.findBy({ code: new Code('one') });
    expect(
      found.map(({ rows }) => rows.bins.map(({ code, parts }: Rows) => [code.text, parts])),
    ).toMatchObject([
      [
        ['x', [{ sku: 'in x' }]],
        ['y', [{ sku: 'in y' }]],
      ],
    ]);
  });

  test('two children may share a table, also when a flushed row goes with its aggregate', async () => {
    const { items } = await withItems(harness, {});
    const child = { table: items, parentId: 'rootId' };
    const { uow, trees, create, edit } = openTrees(harness, {
      table: rootsOf(harness),
      children: { few: child, many: child },
      fromRows: ({ few, many }: Rows) =>
        new Tree('1', {
          few: (few as Rows[]).filter(({ qty }) => qty < 10),
          many: (many as Rows[]).filter(({ qty }) => qty >= 10),
        }),
    });
    await create('1', { few: [item('a')], many: [item('b', 10)] });
    await edit('1', async ({ few }, tree) => {
      few.push(item('c'));
      await uow.flush();
      trees.remove(tree);
    });
    await create('1', { few: [], many: [] });
    expect((await trees.get('1')).rows).toEqual({ few: [], many: [] });
  });
});

onStores({ sql: true }, (harness) => {
  const { table, int, text, flag, serial, custom, SERIAL, onlyOne } = dialectOf(harness);

  describe('a key with a column that toRows leaves undefined', () => {
    const toRows = ({ rows }: Tree) => ({
      root: {},
      parts: (rows.parts as Rows[])
        .map(({ sku, size, qty }) => ({ sku, size: size ?? undefined, qty }))
        .reverse(),
    });

    test('still says which row to delete', async () => {
      const { create, edit, lines } = await withParts(harness, { toRows });
      await create('1', { parts: [item('a'), item('b'), item('c')] });
      await harness.database.query('update parts set remark = sku');
      await edit('1', ({ parts }) => parts.shift());
      expect(await lines('select sku, remark from parts order by sku')).toEqual(['b b', 'c c']);
    });

    test('still says which row to change', async () => {
      const { create, edit, lines } = await withParts(harness, { toRows });
      await create('1', { parts: [item('a', 1), item('b', 2)] });
      await harness.database.query('update parts set remark = sku');
      await edit('1', ({ parts }) => (parts[0].qty = 3));
      expect(await lines('select qty, remark from parts order by sku')).toEqual(['3 a', '2 b']);
    });
  });

  test('a row without a key does not inherit the other columns of the one that it replaces', async () => {
    const { create, edit, lines } = await withItems(harness, {}, withoutIds);
    await harness.database.query('alter table items add remark varchar(40)');
    await create('1', { items: [item('a'), item('b')] });
    await harness.database.query('update items set remark = sku');
    await edit('1', ({ items }) => (items[0] = item('c', 2)));
    expect(await lines('select sku, remark from items order by sku')).toEqual(['b b', 'c null']);
  });

  test('a key can be replaced by one that its collation takes for the same', async () => {
    const { create, edit, lines } = await withParts(harness);
    await create('1', { parts: [{ sku: 'a', size: 'm' }] });
    await edit('1', ({ parts }) => (parts[0].sku = 'A'));
    expect(await lines('select sku from parts')).toEqual(['A']);
  });

  async function withHolds(onUpdate: string, key = ['sku']) {
    await createSchema(
      harness,
      ROOTS,
      `create table items (id ${SERIAL}, root_id integer, sku varchar(40), qty integer, unique (root_id, sku))`,
      `create table holds (id ${SERIAL}, root_id integer, sku varchar(40), qty integer,
         foreign key (root_id, sku) references items (root_id, sku) on update ${onUpdate})`,
    );
    const childOf = (name: string) => ({
      table: table(name, { id: serial(), rootId: int(), sku: text(), qty: int() }),
      parentId: 'rootId',
      key,
    });
    const children = { items: childOf('items'), holds: childOf('holds') };
    const opened = openTrees(harness, { table: rootsOf(harness), children });
    await opened.create('1', { items: [item('a')], holds: [item('a')] });
    return opened;
  }

  test('a row that ON UPDATE SET NULL would cut loose by its key is refused', async () => {
    const { edit, lines } = await withHolds('set null');
    const editing = edit('1', ({ items, holds }) => (items[0].sku = holds[0].sku = 'b'));
    await expect(editing).rejects.toThrow(ForeignKeyViolationError);
    expect(await lines('select root_id, sku from holds')).toEqual(['1 a']);
  });

  describe.each(['cascade', 'set null'])('under ON UPDATE %s', (onUpdate) => {
    test('a row follows its target to a new key', async () => {
      const { edit, lines } = await withHolds(onUpdate, [onUpdate === 'cascade' ? 'sku' : 'id']);
      await edit('1', ({ items, holds }) => {
        items[0].sku = 'b';
        Object.assign(holds[0], item('b', 2));
      });
      expect(await lines('select id, root_id, sku, qty from holds')).toEqual(['1 1 b 2']);
    });

    test('a new key is refused if it would take along a row that stays with the old one', async () => {
      const { edit, lines } = await withHolds(onUpdate);
      const editing = edit('1', ({ items }) => {
        items[0].sku = 'b';
        items.push(item('a'));
      });
      await expect(editing).rejects.toThrow(ForeignKeyViolationError);
      expect(await lines('select root_id, sku from holds')).toEqual(['1 a']);
    });
  });

  test('two aggregates can trade rows that keep their unique places and flags', async () => {
    await createSchema(
      harness,
      ROOTS,
      `create table items (id ${SERIAL}, root_id integer not null, place integer not null,
         chosen boolean not null, unique (root_id, place))`,
      onlyOne('one_chosen', 'items', 'root_id', 'chosen'),
    );
    const items = table('items', { id: serial(), rootId: int(), place: int(), chosen: flag() });
    const children = { items: { table: items, parentId: 'rootId' } };
    const { trees, create, edit, load } = openTrees(harness, { table: rootsOf(harness), children });
    for (const id of ['1', '2']) await create(id, { items: [{ place: 0, chosen: true }] });
    await edit('1', async (rows) => {
      const other = (await trees.get('2')).rows;
      [rows.items, other.items] = [other.items, rows.items];
    });
    expect([...(await load('1')).items, ...(await load('2')).items]).toEqual([
      { id: 2, rootId: 1, place: 0, chosen: true },
      { id: 1, rootId: 2, place: 0, chosen: true },
    ]);
  });

  test('a root that must refer to one of its rows is inserted after that row', async () => {
    await createSchema(
      harness,
      'create table drafts (id integer primary key, root_id integer)',
      `create table roots (id integer primary key, version integer, draft integer not null,
         foreign key (draft) references drafts (id))`,
    );
    const drafts = table('drafts', { id: int().primaryKey(), rootId: int() });
    const { create, lines } = openTrees(harness, {
      table: table('roots', { id: int().primaryKey(), version: int(), draft: int() }),
      children: { drafts: { table: drafts, parentId: 'rootId' } },
    });
    await create('1', { root: { draft: 7 }, drafts: [{ id: 7 }] });
    expect(await lines('select id, root_id from drafts')).toEqual(['7 1']);
  });

  test('a trigger that a migration adds is noticed, though only versions change', async () => {
    await createSchema(harness, ROOTS);
    const { uow, create, edit, lines } = openTrees(harness, { table: rootsOf(harness) });
    await create('1', {});
    await createSchema(harness, dialectOf(harness).versionTrigger('roots', 'old.version + 10'));
    const now = performance.now.bind(performance);
    const later = vi.spyOn(performance, 'now').mockImplementation(() => now() + 6000);
    onTestFinished(() => later.mockRestore());
    await edit('1', async (_, tree) => {
      tree.grow();
      await uow.flush();
      tree.grow();
    });
    expect(await lines('select version from roots')).toEqual(['21']);
  });

  test('a flushed row that plain SQL has deleted can be dropped from its aggregate', async () => {
    const { uow, items, create, edit, lines } = await withItems(harness, { key: ['sku'] });
    await create('1', { items: [item('a')] });
    await edit('1', async (rows) => {
      rows.items.push(item('b'));
      await uow.flush();
      await uow.db.delete(items).where(eq(items.sku, 'b'));
      rows.items.pop();
    });
    expect(await lines('select sku from items')).toEqual(['a']);
  });

  test('a one-to-one child has the id of its root, and children of its own', async () => {
    const [order, group] =
      harness.can.server && !harness.can.errorsAbort
        ? ['`order`', '`group by`']
        : ['"order"', '"group by"'];
    await createSchema(
      harness,
      ROOTS,
      `create table given (root_id integer primary key, ${order} integer, foreign key (root_id) references roots (id))`,
      `create table hit (root_id integer, ${group} varchar(40), primary key (root_id, ${group}),
         foreign key (root_id) references given (root_id)) ${harness.can.server ? '' : 'without rowid'}`,
    );
    const hit = table('hit', {
      rootId: int(),
      name: custom({ dataType: () => 'char(9)' })('group by'),
    });
    const { uow, trees, edit, lines } = openTrees(harness, {
      table: rootsOf(harness),
      children: {
        given: {
          table: table('given', { rootId: int().primaryKey(), order: int() }),
          parentId: 'rootId',
          children: { hit: { table: hit, parentId: 'rootId', key: ['name'] } },
        },
      },
    });
    const given = () => [{ order: 1, hit: [{ name: 'a' }] }];
    await uow.run(() => ['1', '2'].forEach((id) => trees.add(new Tree(id, { given: given() }))));
    await uow.run(async () => {
      for (const { rows } of await trees.findWhere(undefined)) rows.given[0].order = 2;
    });
    await edit('2', (rows) => (rows.given = []));
    expect(await lines('select * from given')).toEqual(['1 2']);
    expect(await lines('select * from hit')).toEqual(['1 a']);
  });
});

onStores(POSTGRES, (harness) => {
  test('rows that share a statement may all have NULL for an array', async () => {
    await createSchema(harness, ROOTS, 'create table parts (root_id int, sku text, tags int[])');
    const columns = { rootId: pg.integer(), sku: pg.text(), tags: pg.integer().array() };
    const { uow, trees, lines } = openTrees(harness, {
      table: rootsOf(harness),
      children: {
        parts: { table: pgTable('parts', columns), parentId: 'rootId', key: ['sku'] },
      },
    });
    await uow.run(() => {
      trees.add(new Tree('1', { parts: ['a', 'b'].map((sku) => ({ sku, tags: null })) }));
    });
    expect(await lines('select sku, tags from parts order by sku')).toEqual(['a null', 'b null']);
  });

  test('a root may be a view in another schema', async () => {
    onTestFinished(async () => {
      await harness.database.query('drop schema "my shop" cascade');
    });
    await createSchema(
      harness,
      'create schema "my shop"',
      'create table "my shop".stored (id int primary key, version int, label text)',
      'create view "my shop".roots as select * from "my shop".stored',
      'create table "my shop".parts (root_id int references "my shop".stored, sku text unique)',
    );
    const shop = pg.pgSchema('my shop');
    const parts = shop.table('parts', { rootId: pg.integer('root_id'), sku: pg.text() });
    const roots = shop.table('roots', {
      id: pg.integer(),
      version: pg.integer(),
      label: pg.text(),
    });
    const { trees, create, edit, lines } = openTrees(harness, {
      table: roots,
      children: { parts: { table: parts, parentId: 'rootId', key: ['sku'] } },
    });
    await create('1', { root: { label: 'x' }, parts: [{ sku: 'a' }, { sku: 'b' }] });
    await create('2', { parts: [] });
    await expect(create('2', { parts: [] })).rejects.toThrow(ConcurrencyError);
    await edit('2', async (rows) => {
      const [other] = await trees.findWhere(eq(roots.label, 'x'));
      rows.parts.push(other!.rows.parts.pop());
      trees.remove(other!);
    });
    expect(await lines('select * from "my shop".parts')).toEqual(['2 b']);
  });

  test('saves go on after their prepared statements are deallocated', async () => {
    const { uow, create, edit, lines } = await withItems(harness, {});
    await create('1', { items: [item('a', 0)] });
    for (let round = 0; round < 12; round++) {
      if (round % 4 === 3) await uow.run(() => execute(uow.db, sql`deallocate all`));
      await edit('1', ({ items }, tree) => {
        items[0].qty++;
        tree.grow();
      });
    }
    expect(await lines('select qty, version from items, roots')).toEqual(['12 13']);
  });

  test('a JSON value that replaces its own text is a change', async () => {
    await createSchema(harness, 'create table roots (id int primary key, version int, doc jsonb)');
    // Under Drizzle 1.0, postgres.js makes the JSON text itself.
    const toDriver = defineRelations && OTHER_DRIVERS ? undefined : JSON.stringify;
    const doc = pg.customType({ dataType: () => 'jsonb', toDriver })();
    const { create, edit, load } = openTrees(harness, {
      table: pgTable('roots', { id: pg.integer().primaryKey(), version: pg.integer(), doc }),
    });
    await create('1', { root: { doc: '[]' } });
    await edit('1', ({ root }) => (root.doc = []));
    expect((await load('1')).root.doc).toEqual([]);
  });
});

onStores(MYSQL, (harness) => {
  test('the keys that a default generates are read back for many rows at once', async () => {
    await createSchema(
      harness,
      ROOTS,
      'create table bins (id varchar(40) primary key default (uuid()), root_id int, name varchar(40), price decimal(5, 2))',
      'create table parts (bin varchar(40), sku varchar(40))',
    );
    const bins = mysqlTable('bins', {
      id: my
        .varchar({ length: 40 })
        .primaryKey()
        .default(sql`(uuid())`),
      rootId: my.int(),
      name: my.text(),
      price: my.decimal(),
    });
    const parts = mysqlTable('parts', { bin: my.text(), sku: my.text() });
    const children = { parts: { table: parts, parentId: 'bin', key: ['sku'] } };
    const { create, lines, writes } = openTrees(harness, {
      table: rootsOf(harness),
      children: { bins: { table: bins, parentId: 'rootId', children } },
    });
    const many = (binOf: (n: number) => Rows) => ({
      bins: Array.from({ length: 40 }, (_, n) => ({ ...binOf(n), parts: [{ sku: `${n}.00` }] })),
    });
    await create(
      '1',
      many((n) => ({ name: `${n}.00`, price: '1' })),
    );
    expect(writes).toEqual(['insert roots', 'insert bins', 'insert parts']);
    // These differ only in a value that is not stored as it is sent.
    await create(
      '2',
      many((n) => ({ name: 'same', price: String(n) })),
    );
    expect(
      await lines(`select count(*) from bins join parts on bin = id
        where sku = if(root_id = 1, name, cast(price as char) collate utf8mb4_bin)`),
    ).toEqual(['80']);
  });
});
