// A write reaches the row that the aggregate was shown, or is refused.
import { randomInt } from 'node:crypto';
import { InvalidArgumentError } from 'aftercommit';
import { eq } from 'drizzle-orm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { rejection } from '../support/latch.js';
import { POSTGRES } from '../support/store-kinds.js';
import {
  createSchema,
  dialectOf,
  openTrees,
  ROOTS,
  rootsOf,
  type Rows,
  Tree,
} from '../support/trees.js';
import { seeded } from '../support/values.js';

type Line = [sku: string, qty: number, gone?: number];

interface Shape {
  /** What `fromRows` makes of the stored rows. By default it leaves out those that are gone. */
  read?: (rows: Rows[]) => Rows[];
  /** What `toRows` gives for a line. */
  give?: (line: Rows, at: number) => Rows;
  key?: string[];
  withoutId?: boolean;
}

const live = (rows: Rows[]) => rows.filter(({ gone }) => gone === null);
const skuAndQty = ({ sku, qty }: Rows) => ({ sku, qty });

/** Lines that are deleted softly. `mark` is no part of the mapping, and tells which row is which. */
async function withLines(harness: Harness, shape: Shape = {}) {
  const { read = live, give = skuAndQty, key = ['sku'], withoutId } = shape;
  const { table, int, text, serial, SERIAL } = dialectOf(harness);
  await createSchema(
    harness,
    ROOTS,
    `create table items (${withoutId ? '' : `id ${SERIAL},`} root_id integer, sku varchar(40), qty integer,
       place integer, gone integer, mark integer)`,
    'insert into roots values (1, 1, null)',
  );
  const columns = { rootId: int(), sku: text(), qty: int(), place: int(), gone: int() };
  const items = table('items', { ...(withoutId ? {} : { id: serial() }), ...columns });
  const app = openTrees(harness, {
    table: rootsOf(harness),
    children: { items: { table: items, parentId: 'rootId', key, orderBy: ['place'] } },
    fromRows: (rows: Rows) => new Tree('1', { items: read(rows.items) }),
    toRows: ({ rows }) => ({ root: {}, items: rows.items.map(give) }),
  });
  return {
    ...app,
    store: async (...lines: Line[]) => {
      const values = lines.map(
        ([sku, qty, gone], at) => `(1, '${sku}', ${qty}, ${at}, ${gone ?? 'null'}, ${at})`,
      );
      await harness.database.query('delete from items');
      await harness.database.query(
        `insert into items (root_id, sku, qty, place, gone, mark) values ${values.join()}`,
      );
    },
    stored: () => app.lines('select mark, sku, qty, gone from items order by coalesce(mark, 99)'),
  };
}

onStores({ sql: true }, (harness) => {
  const { table, int, text, serial, SERIAL } = dialectOf(harness);

  describe.each<[string, Shape]>([
    ['its key and quantity', {}],
    ['its id too', { give: ({ id, sku, qty }) => ({ id, sku, qty }) }],
    ['whether it is gone', { give: ({ sku, qty, gone }) => ({ sku, qty, gone }) }],
    ['its key and quantity, in a table without ids', { withoutId: true }],
  ])('a line whose key a soft-deleted one has too, when toRows gives %s', (_, shape) => {
    test.each([1, 2])('is the one that changes (the deleted one has %i)', async (qty) => {
      const { store, edit, stored } = await withLines(harness, shape);
      await store(['a', qty, 7], ['a', 1], ['a', qty, 8], ['b', 1]);
      await edit('1', ({ items }) => (items[0].qty = 5));
      expect(await stored()).toEqual([`0 a ${qty} 7`, '1 a 5 null', `2 a ${qty} 8`, '3 b 1 null']);
    });

    test('is the one that is deleted', async () => {
      const { store, edit, stored } = await withLines(harness, shape);
      await store(['a', 1, 7], ['a', 1], ['b', 1]);
      await edit('1', ({ items }) => items.shift());
      expect(await stored()).toEqual(['0 a 1 7', '2 b 1 null']);
    });

    test('is the one that changes after the flush that inserted it', async () => {
      const { uow, store, edit, stored } = await withLines(harness, shape);
      await store(['a', 1, 7]);
      await edit('1', async ({ items }) => {
        items.push({ sku: 'a', qty: 1 });
        await uow.flush();
        items[0].qty = 5;
      });
      expect(await stored()).toEqual(['0 a 1 7', 'null a 5 null']);
    });
  });

  test('a line can be soft-deleted through its aggregate, added again and changed', async () => {
    const give = ({ sku, qty, gone }: Rows) => ({ sku, qty, gone: gone ?? undefined });
    const { store, edit, stored } = await withLines(harness, { give });
    await store(['a', 1]);
    await edit('1', ({ items }) => (items[0].gone = 7));
    await edit('1', ({ items }) => items.push({ sku: 'a', qty: 1 }));
    await edit('1', ({ items }) => (items[0].qty = 5));
    expect(await stored()).toEqual(['0 a 1 7', 'null a 5 null']);
  });

  test('a line stays the one that was shown, though fromRows would choose another by now', async () => {
    let today = 1;
    const read = (rows: Rows[]) => rows.filter(({ gone }) => gone === today);
    const { store, edit, stored } = await withLines(harness, { read });
    await store(['a', 1, 1], ['b', 2, 2]);
    await edit('1', ({ items }) => {
      items.pop();
      today++;
    });
    expect(await stored()).toEqual(['1 b 2 2']);
  });

  test('a left-out row is not taken for a line that the mapping has normalized to its values', async () => {
    const give = ({ sku, qty }: Rows) => ({ sku, qty: Math.max(qty, 1) });
    const { store, edit, stored } = await withLines(harness, { give });
    await store(['a', 1, 7], ['a', 0]);
    await edit('1', ({ items }) => (items[0].qty = 5));
    expect(await stored()).toEqual(['0 a 1 7', '1 a 5 null']);
  });

  test.each<[string, Shape]>([
    ['numbers the lines', { key: ['place'], give: ({ sku, qty }, place) => ({ sku, qty, place }) }],
    ['normalizes their keys', { give: ({ sku, qty }) => ({ sku: sku.trim(), qty }) }],
    ['adds a line of its own', { read: (rows) => [...live(rows), { sku: 'postage', qty: 1 }] }],
  ])('left-out rows stay as they are when the mapping %s', async (_, shape) => {
    const { store, edit, lines } = await withLines(harness, shape);
    await store([' a', 1, 7], [' a', 1], ['c', 3, 8]);
    await edit('1', ({ items }) => (items[0].qty = 5));
    expect(await lines('select mark, qty from items where gone > 0 order by mark')).toEqual([
      '0 1',
      '2 3',
    ]);
    expect(await lines("select qty from items where gone is null and sku like '%a'")).toEqual([
      '5',
    ]);
  });

  describe.each<[string, Shape]>([
    [
      'insists on its total',
      {
        read(rows) {
          expect(live(rows).reduce((sum, { qty }) => sum + Number(qty), 0)).toBe(3);
          return live(rows);
        },
      },
    ],
    [
      'makes up another value at each load',
      {
        read: (rows) => live(rows).map((row) => ({ ...row, gone: -randomInt(2 ** 30) })),
        give: ({ sku, qty, gone }) => ({ sku, qty, gone }),
      },
    ],
  ])('where fromRows %s', (_, shape) => {
    const { give = skuAndQty } = shape;
    const numbered = {
      key: ['place'],
      give: (line: Rows, place: number) => ({ ...give(line, place), place }),
    };

    test.each([
      ['its key', {}],
      ['its place in the list', numbered],
    ])('a left-out row is still not taken for a line with %s', async (_, more) => {
      const { store, edit, lines } = await withLines(harness, { ...shape, ...more });
      await store(['a', 1, 7], ['a', 1], ['b', 2]);
      await edit('1', ({ items }) => (items[0].qty = 5));
      expect(await lines('select sku, qty, gone from items where mark = 0')).toEqual(['a 1 7']);
      expect(await lines('select sku, qty from items order by qty')).toEqual(['a 1', 'b 2', 'a 5']);
    });
  });

  test('a stored row that equals the default which fromRows would make up is still updated', async () => {
    const read = (rows: Rows[]) =>
      ['a', 'b'].map((sku) => rows.find((row) => row.sku === sku) ?? { sku, qty: 0 });
    const { store, edit, stored } = await withLines(harness, { read });
    await store(['a', 0]);
    await edit('1', ({ items }) => (items[0].qty = 5));
    expect(await stored()).toEqual(['0 a 5 null', 'null b 0 null']);
  });

  describe('where fromRows makes one line of several rows', () => {
    const latest = (rows: Rows[]) => [...new Map(rows.map((row) => [row.sku, row])).values()];
    const summed = (rows: Rows[]) =>
      latest(rows).map(({ sku }) => ({
        sku,
        qty: rows.reduce((sum, row) => sum + (row.sku === sku ? Number(row.qty) : 0), 0),
      }));

    test('the one with its values is changed', async () => {
      const { store, edit, stored } = await withLines(harness, { read: latest });
      await store(['a', 1], ['a', 2]);
      await edit('1', ({ items }) => (items[0].qty = 5));
      expect(await stored()).toEqual(['0 a 1 null', '1 a 5 null']);
    });

    test.each([
      ['both have its values', latest],
      ['neither has', summed],
      [
        'both have, and it insists on all its lines',
        (rows: Rows[]) => (latest(rows).length === 2 ? latest(rows) : expect.unreachable()),
      ],
    ])('a write to it is refused if %s, and one to another line is not', async (_, read) => {
      const { uow, store, edit, stored } = await withLines(harness, { read });
      await store(['a', 1], ['a', 1], ['b', 1]);
      for (const change of [
        (items: Rows[]) => (items[0]!.qty = 5),
        (items: Rows[]) => items.shift(),
      ]) {
        const editing = edit('1', async ({ items }) => {
          items[1].qty++;
          await uow.flush();
          change(items);
        });
        const error = await rejection(editing);
        expect(error).toBeInstanceOf(InvalidArgumentError);
        expect(String(error)).toMatch(/row of "items".*no telling which.*primary key/);
      }
      await edit('1', ({ items }) => (items[1].qty = 9));
      expect(await stored()).toEqual(['0 a 1 null', '1 a 1 null', '2 b 9 null']);
    });
  });

  test('a list is not rewritten if nothing shows which of its rows were left out', async () => {
    const { store, edit, stored } = await withLines(harness, {
      read: (rows) => (rows.length === 2 ? live(rows) : expect.unreachable()),
      give: ({ sku, qty }) => ({ sku: sku.trim(), qty }),
    });
    await store(['c', 1, 7], [' a', 1]);
    await expect(edit('1', ({ items }) => (items[0].qty = 5))).rejects.toThrow(/no telling which/);
    expect(await stored()).toEqual(['0 c 1 7', '1  a 1 null']);
  });

  test('among any soft-deleted rows, in any order, just the chosen line changes', async () => {
    const { store, edit, stored } = await withLines(harness, {
      read: (rows) => live(rows).reverse(),
    });
    const anyLine = fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.nat(1), fc.boolean());
    const property = fc.asyncProperty(
      fc.array(anyLine, { maxLength: 12 }),
      fc.nat(),
      async (some, pick) => {
        const shown = new Map(
          [...some, ['a', 0, true] as const].flatMap((line, at) =>
            line[2] ? [[line[0], at] as const] : [],
          ),
        );
        const lines = [...some, ['a', 0] as const].map(([sku, qty], at): Line => [
          sku,
          qty,
          shown.get(sku) === at ? undefined : 7,
        ]);
        const [sku, place] = [...shown][pick % shown.size]!;
        await store(...lines);
        await edit('1', ({ items }) => (items.find((line: Rows) => line.sku === sku).qty = 9));
        expect(await stored()).toEqual(
          lines.map(
            ([sku, qty, gone], at) => `${at} ${sku} ${at === place ? 9 : qty} ${gone ?? 'null'}`,
          ),
        );
      },
    );
    await fc.assert(property, seeded(25));
  });

  describe('nested rows', () => {
    async function withBoxes(fromRows: (boxes: Rows[]) => Rows[]) {
      await createSchema(
        harness,
        ROOTS,
        `create table boxes (id ${SERIAL}, root_id integer, name varchar(40))`,
        `create table items (id ${SERIAL}, box_id integer, sku varchar(40), qty integer, gone integer)`,
        'insert into roots values (1, 1, null)',
        "insert into boxes (root_id, name) values (1, 'box'), (1, 'box')",
        "insert into items (box_id, sku, qty, gone) values (1, 'a', 1, null), (2, 'b', 1, 7), (2, 'b', 1, null)",
      );
      const items = {
        table: table('items', { id: serial(), boxId: int(), sku: text(), qty: int(), gone: int() }),
        parentId: 'boxId',
        key: ['sku'],
      };
      const boxes = table('boxes', { id: serial(), rootId: int(), name: text() });
      return openTrees(harness, {
        table: rootsOf(harness),
        children: { boxes: { table: boxes, parentId: 'rootId', children: { items } } },
        fromRows: (rows: Rows) =>
          new Tree('1', {
            boxes: fromRows(rows.boxes).map(({ name, items }) => ({
              name,
              items: live(items).map(skuAndQty),
            })),
          }),
      });
    }

    test('are told from their soft-deleted twins too', async () => {
      const { edit, lines } = await withBoxes((boxes) => boxes);
      await edit('1', ({ boxes }) => (boxes[1].items[0].qty = 5));
      expect(await lines('select qty from items order by id')).toEqual(['1', '1', '5']);
    });

    test('tell apart two parents without keys that fromRows has reordered', async () => {
      const { edit, lines } = await withBoxes((boxes) => boxes.reverse());
      await edit('1', ({ boxes }) => (boxes[0].name = 'holds b'));
      expect(await lines('select name from boxes order by id')).toEqual(['box', 'holds b']);
    });
  });

  test('a removal takes along a row that plain SQL has added under the key of another', async () => {
    const { uow, trees, store, edit, stored } = await withLines(harness);
    await store(['a', 1]);
    await edit('1', async (_, tree) => {
      await uow.db
        .insert(table('items', { rootId: int(), sku: text() }))
        .values({ rootId: 1, sku: 'a' });
      trees.remove(tree);
    });
    expect(await stored()).toEqual([]);
  });

  describe('an id that is unique only with the tenant', () => {
    async function withInvoices(children: boolean, ...rows: string[]) {
      await createSchema(
        harness,
        'create table invoices (tenant varchar(40), id integer, version integer, label varchar(40), primary key (tenant, id))',
        'create table items (tenant varchar(40), invoice_id integer, sku varchar(40), primary key (tenant, invoice_id, sku))',
        "insert into invoices values ('ann', 1, 1, null), ('ann', 2, 1, null)",
        "insert into items values ('ann', 2, 'a')",
        rows,
      );
      const invoices = table('invoices', {
        tenant: text(),
        id: int(),
        version: int(),
        label: text(),
      });
      const items = {
        table: table('items', { tenant: text(), invoiceId: int(), sku: text() }),
        parentId: 'invoiceId',
        key: ['sku'],
      };
      return openTrees(harness, { table: invoices, ...(children && { children: { items } }) });
    }
    const SHARED = /"invoices" has several rows whose "id" is "1".*must be unique/;

    describe.each([1, 4])('and that another has at version %i', (version) => {
      const other = `insert into invoices values ('bob', 1, ${version}, null)`;

      test.each([
        ['lines', true, ["insert into items values ('ann', 1, 'a'), ('bob', 1, 'b')"]],
        ['no lines', true, []],
        ['no children at all', false, []],
      ])('is refused by every load, with %s', async (_, children, more) => {
        const { uow, trees, lines } = await withInvoices(children, other, ...more);
        const before = await lines('select * from items');
        for (const load of [
          () => trees.findBy({ tenant: 'ann', id: 1 }),
          () => trees.findWhere(undefined),
          async () => [await trees.get('1')],
          async () => [await trees.get('1', { lock: true })],
        ]) {
          const error = await rejection(
            uow.run(async () => {
              for (const { rows } of await load()) rows.items?.splice(0);
            }),
          );
          expect(error).toBeInstanceOf(InvalidArgumentError);
          expect(String(error)).toMatch(SHARED);
        }
        expect(await lines('select * from items')).toEqual(before);
      });

      test('fails no load that shares its query', async () => {
        const { trees } = await withInvoices(true, other);
        expect(await Promise.allSettled([trees.get('1'), trees.get('2')])).toMatchObject([
          { reason: { message: expect.stringMatching(SHARED) } },
          { value: { rows: { items: [{ sku: 'a' }] } } },
        ]);
      });
    });

    test('is refused by a save, if the other came after the load and took over its version', async () => {
      const { uow, edit, lines } = await withInvoices(false);
      const invoices = table('invoices', { tenant: text(), id: int(), version: int() });
      const saving = edit('1', async ({ root }) => {
        await uow.db.update(invoices).set({ version: 2 });
        await uow.db.insert(invoices).values({ tenant: 'bob', id: 1, version: 1 });
        root.label = 'for ann';
      });
      await expect(saving).rejects.toThrow(SHARED);
      expect(await lines('select tenant from invoices where label is not null')).toEqual([]);
    });

    test('is refused by a removal, if the other came after the load', async () => {
      const { uow, trees, edit, lines } = await withInvoices(true);
      const removing = edit('1', async (_, tree) => {
        await uow.db
          .insert(table('invoices', { tenant: text(), id: int(), version: int() }))
          .values({ tenant: 'bob', id: 1, version: 4 });
        trees.remove(tree);
      });
      await expect(removing).rejects.toThrow(SHARED);
      expect(await lines('select id from invoices order by id')).toEqual(['1', '2']);
    });

    test.each([true, false])(
      'works while it is unique in fact (children: %s)',
      async (children) => {
        const { uow, trees, lines } = await withInvoices(children);
        await uow.run(async () => {
          const [invoice] = await trees.findBy({ tenant: 'ann', id: 2 });
          invoice!.rows.root.label = 'paid';
          invoice!.rows.items?.pop();
        });
        expect(await lines('select id, version from invoices where label is not null')).toEqual([
          '2 2',
        ]);
        expect(await lines('select sku from items')).toEqual(children ? [] : ['a']);
      },
    );
  });

  test('a parent row is refused once another has the key that its children hold', async () => {
    await createSchema(
      harness,
      ROOTS,
      'create table boxes (root_id integer, id integer, primary key (root_id, id))',
      'create table items (box_id integer, sku varchar(40), qty integer)',
      'insert into roots values (1, 1, null), (2, 1, null)',
      'insert into boxes values (1, 1)',
      "insert into items values (1, 'a', 1)",
    );
    const items = {
      table: table('items', { boxId: int(), sku: text(), qty: int() }),
      parentId: 'boxId',
      key: ['sku'],
    };
    const boxes = table('boxes', { rootId: int(), id: int() });
    const { edit, lines } = openTrees(harness, {
      table: rootsOf(harness),
      children: { boxes: { table: boxes, parentId: 'rootId', key: ['id'], children: { items } } },
    });
    const raise = ({ boxes }: Rows) => boxes[0].items[0].qty++;
    await edit('1', raise);
    await harness.database.query('insert into boxes values (2, 1)');
    await expect(edit('2', raise)).rejects.toThrow(/"boxes" has several rows whose "id" is "1"/);
    expect(await lines('select qty from items')).toEqual(['2']);
  });
});

onStores(POSTGRES, (harness) => {
  test('a view that shows one tenant makes its ids unique, whatever lies under it', async () => {
    const { table, int, text } = dialectOf(harness);
    await createSchema(
      harness,
      'create table stored (tenant text, id integer, version integer, label text, primary key (tenant, id))',
      "create view roots as select * from stored where tenant = 'ann'",
      "insert into stored values ('ann', 1, 1, 'x'), ('bob', 1, 1, 'x')",
    );
    const roots = table('roots', { id: int(), version: int(), label: text() });
    const { uow, trees, lines } = openTrees(harness, { table: roots });
    await uow.run(async () => {
      for (const { rows } of await trees.findWhere(eq(roots.label, 'x'))) rows.root.label = 'y';
    });
    expect(await lines('select label from stored order by tenant')).toEqual(['y', 'x']);
  });
});
