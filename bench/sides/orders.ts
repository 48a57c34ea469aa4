// Aggregates in their own tables.
import { AggregateRoot, createUnitOfWork, defineMapping } from 'aftercommit';
import type { PostgresDatabase } from 'aftercommit/postgres';
import type { SqliteDatabase } from 'aftercommit/sqlite';
import { eq, type SQL, sql as tag } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { expectCount, type Setting, type SideFactory } from '../side.js';
import { Account, storeOf } from './account.js';
import {
  createOrders,
  type Line,
  orderIds,
  ORDERS,
  PRICE,
  SKUS,
  type Sql,
  verifyOrders,
} from './order.js';

export class Order extends AggregateRoot<{
  type: 'LineChanged';
  data: { sku: string; quantity: number };
}> {
  static readonly type = 'order';

  constructor(
    id: string,
    readonly customer: string,
    public total: number,
    readonly lines: Line[],
  ) {
    super(id);
  }

  addOne(at: number): void {
    const line = this.lines[at] as Line;
    const quantity = line.quantity + 1;
    this.record({ type: 'LineChanged', data: { sku: line.sku, quantity } });
    this.lines[at] = { ...line, quantity };
    this.total = this.lines.reduce((sum, each) => sum + each.quantity * each.price, 0);
  }
}

/** The builders of each dialect, all typed as SQLite's. */
const BUILDERS = {
  sqlite: { table: lite.sqliteTable, integer: lite.integer, text: lite.text },
  postgres: { table: pg.pgTable, integer: pg.integer, text: pg.text } as never,
  mysql: { table: my.mysqlTable, integer: my.int, text: my.text } as never,
};

export async function openShop(setting: Setting) {
  const { table, integer, text } = BUILDERS[setting.store];
  const orderTable = table('orders', {
    id: integer().primaryKey(),
    version: integer().notNull(),
    customer: text().notNull(),
    total: integer().notNull(),
  });
  const lineTable = table('order_lines', {
    orderId: integer('order_id').notNull(),
    sku: text().notNull(),
    quantity: integer().notNull(),
    price: integer().notNull(),
  });
  const mapping = defineMapping({
    table: orderTable,
    id: 'id',
    version: 'version',
    children: { lines: { table: lineTable, parentId: 'orderId', key: ['sku'] } },
    toRows: ({ customer, total, lines }: Order) => ({ root: { customer, total }, lines }),
    fromRows: ({ root, lines }) => new Order(String(root.id), root.customer, root.total, lines),
  });
  const uow = createUnitOfWork({ store: await storeOf(setting), aggregates: [Order, Account] });
  const db = uow.db as SqliteDatabase & { execute?: (query: SQL) => Promise<unknown> };
  const sql: Sql = async (statement) => {
    const [, value, from] = /^select (.*) from (\w+)$/.exec(statement) ?? [];
    if (value)
      return (await db.select({ value: tag.raw(value) }).from(tag.raw(from ?? '')))[0]?.value;
    return db.execute ? db.execute(tag.raw(statement)) : db.run(tag.raw(statement));
  };
  await createOrders(sql, setting);
  return { uow, sql, orderTable, orders: uow.repository(Order, { mapping }) };
}

export const commands: SideFactory = async (setting) => {
  const { uow, sql, orders } = await openShop(setting);
  const nextId = orderIds();
  let handled = 0;
  uow.on('LineChanged', () => handled++);
  return {
    operate: (caller) =>
      uow.run(async () => {
        const order = await orders.get(String(nextId(caller)));
        order.addOne(order.version % SKUS.length);
      }),
    async verify(operations) {
      await verifyOrders(sql, 'aftercommit_events', operations);
      expectCount('handled', handled, operations);
    },
  };
};

/** One prepared update through `uow.db`, and one event. */
export const update: SideFactory = async (setting) => {
  const { uow, sql, orderTable } = await openShop(setting);
  const table = orderTable as unknown as pg.PgTable;
  const raiseTotal = (uow.db as PostgresDatabase)
    .update(table)
    .set({ total: tag`total + 1` })
    .where(eq(orderTable.id, tag.placeholder('id')))
    .prepare('raise_total');
  const accounts = uow.repository(Account);
  const nextId = orderIds();
  let handled = 0;
  uow.on('Deposited', () => handled++);
  return {
    operate: (caller) =>
      uow.run(async () => {
        await raiseTotal.execute({ id: nextId(caller) });
        const account = new Account(crypto.randomUUID());
        account.deposit();
        accounts.add(account);
      }),
    async verify(operations) {
      expectCount('events', await sql('select count(*) from aftercommit_events'), operations);
      expectCount(
        'totals',
        await sql('select sum(total) from orders'),
        3 * ORDERS * PRICE + operations,
      );
      expectCount('handled', handled, operations);
    },
  };
};

/** Milliseconds to add, load and change, and remove `count` orders of `width` lines: the best of three. */
export async function lifeOf(setting: Setting, count: number, width: number): Promise<number> {
  const { uow, sql, orders, orderTable } = await openShop(setting);
  const all = () => orders.findWhere(eq(orderTable.customer, 'large'));
  const times: number[] = [];
  for (let round = 1; round <= 3; round++) {
    const startedAt = performance.now();
    await uow.run(() => {
      for (let at = 0; at < count; at++) {
        const lines = Array.from({ length: width }, (_, sku) => ({
          sku: String(sku),
          quantity: 1,
          price: 0,
        }));
        orders.add(new Order(String(round * 1_000_000 + at), 'large', 0, lines));
      }
    });
    await uow.run(async () => {
      for (const { lines } of await all())
        lines.forEach((line, at) => (lines[at] = { ...line, quantity: 2 }));
    });
    const changed = await sql('select sum(quantity) from order_lines');
    await uow.run(async () => {
      for (const order of await all()) orders.remove(order);
    });
    times.push(performance.now() - startedAt);
    expectCount('changed', changed, 3 * ORDERS + 2 * count * width);
  }
  return Math.min(...times);
}
