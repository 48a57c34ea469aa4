import { randomUUID } from 'node:crypto';
import {
  createUnitOfWork,
  defineMapping,
  type RunOptions,
  UniqueViolationError,
} from 'aftercommit';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Buyer } from '../../examples/orders/buyer.js';
import { findOrCreateBuyer } from '../../examples/orders/find-or-create.js';
import { Order } from '../../examples/orders/order.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';

const EMAIL = 'ada@example.com';

const sqlite = {
  buyers: lite.sqliteTable('buyers', {
    id: lite.text().primaryKey().$defaultFn(randomUUID),
    version: lite.integer(),
    email: lite.text().notNull(),
  }),
  orders: lite.sqliteTable('orders', {
    id: lite.text().primaryKey(),
    version: lite.integer(),
    buyer: lite.text(),
  }),
};
const postgres = {
  buyers: pg.pgTable('buyers', {
    id: pg.text().primaryKey().$defaultFn(randomUUID),
    version: pg.integer(),
    email: pg.text().notNull(),
  }),
  orders: pg.pgTable('orders', {
    id: pg.text().primaryKey(),
    version: pg.integer(),
    buyer: pg.text(),
  }),
};
const mysql = {
  buyers: my.mysqlTable('buyers', {
    id: my.varchar({ length: 36 }).primaryKey().$defaultFn(randomUUID),
    version: my.int(),
    email: my.text().notNull(),
  }),
  orders: my.mysqlTable('orders', {
    id: my.varchar({ length: 36 }).primaryKey(),
    version: my.int(),
    buyer: my.text(),
  }),
};
const TABLES = { sqlite, postgres, mysql } as unknown as Record<Harness['kind'], typeof sqlite>;

function withTables(harness: Harness): void {
  beforeAll(async () => {
    await harness.database.query(`create table buyers (
      id varchar(36) primary key, version integer, email varchar(100) not null unique)`);
    await harness.database.query(`create table orders (
      id varchar(36) primary key, version integer, buyer varchar(36),
      foreign key (buyer) references buyers (id))`);
  });
  beforeEach(async () => {
    for (const table of ['orders', 'buyers']) await harness.database.query(`delete from ${table}`);
  });
}

/** A point in a unit's work, at which it waits until the test lets it go on. */
function stop() {
  const [reached, released] = [latch(), latch()];
  return {
    reached: reached.opened,
    release: released.open,
    wait(): Promise<void> {
      reached.open();
      return released.opened;
    },
  };
}

/** One caller of the example's recipe. It stops when its first look is done, and before its commit. */
function caller(harness: Harness) {
  const tables = TABLES[harness.kind];
  const [looked, finished, inserting] = [stop(), stop(), latch()];
  const logQuery = (text: string): void => {
    if (/^insert into .buyers/.test(text)) inserting.open();
  };
  const uow = createUnitOfWork({
    store: harness.store({ logger: { logQuery } }),
    aggregates: [Order, Buyer],
  });
  onTestFinished(() => uow.close({ timeout: 1000 }));
  const buyers = uow.repository(Buyer, {
    mapping: defineMapping({
      table: tables.buyers,
      id: 'id',
      version: 'version',
      toRows: ({ email }: Buyer) => ({ root: { email } }),
      fromRows: ({ root }) => new Buyer(root.id, root.email),
    }),
  });
  const orders = uow.repository(Order, {
    mapping: defineMapping({
      table: tables.orders,
      id: 'id',
      version: 'version',
      toRows: ({ state }: Order) => ({ root: { buyer: state.buyerId } }),
      fromRows: ({ root }) =>
        new Order(root.id, { buyerId: root.buyer, status: 'open', lines: [] }),
    }),
  });
  // The recipe takes an id only after it has found nobody.
  const nextId = buyers.nextId.bind(buyers);
  vi.spyOn(buyers, 'nextId').mockImplementation(() => looked.wait().then(nextId));

  const heard: string[] = [];
  uow.on('*', ({ type }) => heard.push(type));
  let veto: Error | undefined;
  uow.on(
    'OrderPlaced',
    async ({ aggregateId, data }) => {
      const buyer = await findOrCreateBuyer(uow, buyers, data.email);
      (await orders.get(aggregateId)).assignBuyer(buyer.id);
      await finished.wait();
      if (veto) throw veto;
    },
    { phase: 'beforeCommit' },
  );

  return {
    looked,
    finished,
    inserting: inserting.opened,
    heard,
    failWith: (error: Error) => (veto = error),
    place: (id: string, options?: RunOptions) =>
      uow.run(() => orders.add(Order.place(id, EMAIL, [{ sku: 'tea', quantity: 1 }])), options),
    findOrCreate: () => uow.run(async () => (await findOrCreateBuyer(uow, buyers, EMAIL)).id),
  };
}

type Caller = ReturnType<typeof caller>;

function letThrough({ looked, finished }: Caller): void {
  looked.release();
  finished.release();
}

/** Expects one buyer with one event, to whom exactly these orders belong. Gives that buyer's id. */
async function expectOneBuyer({ database }: Harness, orderIds: string[]): Promise<unknown> {
  const buyers = await database.query('select id from buyers');
  expect(buyers).toHaveLength(1);
  const buyer = buyers[0]?.id;
  expect(await database.query('select id, buyer from orders order by id')).toEqual(
    orderIds.map((id) => ({ id, buyer })),
  );
  const events = await database.query(
    `select aggregate_id as id from aftercommit_events where type = 'BuyerRegistered'`,
  );
  // MySQL gives this column as bytes.
  expect(events.map(({ id }) => String(id))).toEqual([buyer]);
  return buyer;
}

onStores({ sql: true }, (harness) => {
  withTables(harness);

  test('a unit that found nobody before it began takes the buyer that came meanwhile', async () => {
    const [winner, loser] = [caller(harness), caller(harness)];
    const lost = loser.findOrCreate();
    await loser.looked.reached;

    letThrough(winner);
    await winner.place('a');
    letThrough(loser);

    const found = await lost;
    expect(found).toBe(await expectOneBuyer(harness, ['a']));
    expect(loser.heard).toEqual([]);
  });
});

onStores({ server: true }, (harness) => {
  withTables(harness);

  /** Both have found nobody. The first has inserted its buyer, and the second is sending its own. */
  async function collide(options?: RunOptions) {
    const [first, second] = [caller(harness), caller(harness)];
    const placed = [first.place('a', options), second.place('b', options)] as const;
    for (const each of placed) each.catch(() => undefined);
    await Promise.all([first.looked.reached, second.looked.reached]);
    first.looked.release();
    await first.finished.reached;
    letThrough(second);
    await second.inserting;
    return { first, second, placed };
  }

  test("the loser of the race commits its order with the winner's buyer, without a retry", async () => {
    const { first, second, placed } = await collide();

    first.finished.release();
    await Promise.all(placed);

    await expectOneBuyer(harness, ['a', 'b']);
    expect(first.heard).toEqual(['OrderPlaced', 'BuyerRegistered']);
    expect(second.heard).toEqual(['OrderPlaced']);
  });

  test('the second unit creates the buyer if the first rolls back', async () => {
    const { first, second, placed } = await collide();

    const veto = first.failWith(new Error('vetoed'));
    first.finished.release();

    expect(await rejection(placed[0])).toBe(veto);
    await placed[1];
    await expectOneBuyer(harness, ['b']);
    expect(second.heard).toEqual(['OrderPlaced', 'BuyerRegistered']);
  });

  test('with `retry`, several that wait for a unit that rolls back end with one buyer', async () => {
    const { first, placed } = await collide({ retry: 3 });
    const third = caller(harness);
    letThrough(third);
    const last = third.place('c', { retry: 3 });
    await third.inserting;

    first.failWith(new Error('vetoed'));
    first.finished.release();
    await Promise.all([rejection(placed[0]), placed[1], last]);

    await expectOneBuyer(harness, ['b', 'c']);
  });

  test('a loser whose snapshot hides the winner fails whole', async () => {
    const { first, placed } = await collide({ isolation: 'repeatable read' });

    first.finished.release();

    expect(await rejection(placed[1])).toBeInstanceOf(UniqueViolationError);
    await placed[0];
    await expectOneBuyer(harness, ['a']);
  });

  test('several units that all found nobody end with one buyer', async () => {
    const ids = ['a', 'b', 'c', 'd'];
    const callers = ids.map(() => caller(harness));
    const placed = Promise.all(ids.map((id, at) => callers[at]!.place(id)));
    await Promise.all(callers.map(({ looked }) => looked.reached));

    callers.forEach(letThrough);
    await placed;

    await expectOneBuyer(harness, ids);
  });
});
