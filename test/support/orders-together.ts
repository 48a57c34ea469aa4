// Eight mapped orders of two items, for units that finish together.
import { sql } from 'drizzle-orm';
import type { Harness, OpenOptions } from './harness.js';
import { latch } from './latch.js';
import { createSchema, dialectOf, openTrees, type Rows, type Tree } from './trees.js';

export const IDS = ['1', '2', '3', '4', '5', '6', '7', '8'];

export async function withOrders(harness: Harness, options?: OpenOptions, moreSql: string[] = []) {
  const { table, int, text } = dialectOf(harness);
  await createSchema(
    harness,
    'create table orders (id integer primary key, version integer, code varchar(40) unique, edits integer, stamp integer)',
    'create table items (order_id integer, sku varchar(40), qty integer check (qty > 0), primary key (order_id, sku))',
    moreSql,
  );
  let edits = 0;
  const orders = table('orders', {
    id: int().primaryKey(),
    version: int(),
    code: text(),
    edits: int().$onUpdate(() => ++edits),
    stamp: int().$onUpdate(() => sql`40 + 2`),
  });
  const items = {
    table: table('items', { orderId: int(), sku: text(), qty: int() }),
    parentId: 'orderId',
    key: ['sku'],
  };
  const mapping = { table: orders, children: { items } };
  const app = openTrees(harness, mapping, options);
  await Promise.all(
    IDS.map((id) =>
      app.create(id, {
        items: [
          { sku: 'a', qty: 1 },
          { sku: 'b', qty: 1 },
        ],
      }),
    ),
  );
  return {
    ...app,
    mapping,
    /** Runs a unit for each id. All have loaded before `meanwhile` runs, and then finish together. */
    together: async (
      ids: string[],
      change: (rows: Rows, tree: Tree) => unknown,
      meanwhile?: () => unknown,
    ) => {
      const [loaded, go] = [ids.map(() => latch()), latch()];
      const outcomes = Promise.allSettled(
        ids.map((id, at) =>
          app.edit(id, async (rows, tree) => {
            loaded[at]!.open();
            await go.opened;
            tree.grow();
            change(rows, tree);
          }),
        ),
      );
      await Promise.all(loaded.map(({ opened }) => opened));
      await meanwhile?.();
      go.open();
      return (await outcomes).map((each) => ('reason' in each ? each.reason.constructor : 'ok'));
    },
  };
}
