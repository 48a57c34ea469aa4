// Pruning the events of orders, beside a subscription that takes them all.
import type { SqliteDatabase } from 'aftercommit/sqlite';
import { sql as tag } from 'drizzle-orm';
import { expectCount, type Setting } from '../side.js';
import { ORDERS } from './order.js';
import { openShop, Order } from './orders.js';

const LIBRARY = "like 'aftercommit\\_%'";
const BYTES = {
  sqlite: 'select page_count * page_size from pragma_page_count, pragma_page_size',
  postgres: `select sum(pg_total_relation_size(oid)) from pg_class where relkind = 'r' and relname ${LIBRARY}`,
  mysql: `select sum(data_length + index_length + data_free) from information_schema.tables
    where table_schema = database() and table_name ${LIBRARY}`,
};
/** What a server does by itself within a minute or so. */
const UPKEEP = { sqlite: undefined, postgres: 'vacuum', mysql: 'analyze table aftercommit_events' };
/** So many that a step of MySQL's files is small beside them. */
const ROUNDS_KEPT = 10;

async function openOutbox(setting: Setting) {
  const { uow, sql, orders } = await openShop(setting);
  const subscription = uow.subscribe('outbox', () => undefined, { from: 'beginning' });
  let lastId = 1_000_000;
  return {
    uow,
    /** Five events for each new order. */
    async place(events: number): Promise<void> {
      for (let left = events / ORDERS; left > 0; left -= 5) {
        await uow.run(() => {
          for (let placed = 0; placed < ORDERS; placed++) {
            const order = new Order(String(++lastId), 'new', 0, [
              { sku: 'a', quantity: 1, price: 1 },
            ]);
            for (let count = 0; count < 5; count++) order.addOne(0);
            orders.add(order);
          }
        });
      }
      await subscription.caughtUp();
    },
    /** For the same orders each time. */
    async write(events: number): Promise<void> {
      for (let left = events / ORDERS; left > 0; left -= 5) {
        await uow.run(async () => {
          for (const order of await orders.findWhere(undefined))
            for (let count = 0; count < 5; count++) order.addOne(0);
        });
      }
      await subscription.caughtUp();
    },
    async megabytes(): Promise<number> {
      const upkeep = UPKEEP[setting.store];
      if (upkeep) await sql(upkeep);
      const bytes = tag.raw(`(${BYTES[setting.store]})`);
      const db = uow.db as SqliteDatabase;
      const [row] = await db.select({ bytes }).from(tag.raw('orders')).limit(1);
      return Number(row?.bytes) / 1e6;
    },
  };
}

/** The time to prune `size` events, and the heap in MB as that ends. */
export async function pruneAll(
  setting: Setting,
  how: 'place' | 'write',
): Promise<Record<string, number>> {
  const { uow, [how]: write } = await openOutbox(setting);
  const { size = 0 } = setting;
  const result = { ms: 0, heap: 0 };
  // The first round warms up.
  for (const events of [10_000, size]) {
    await write(events);
    const startedAt = performance.now();
    const pruned = await uow.pruneEvents(new Date(Date.now() + 1), {
      aggregates: [Order],
      onProgress({ done, total }) {
        if (done < total) return;
        result.ms = performance.now() - startedAt;
        globalThis.gc?.();
        result.heap = process.memoryUsage().heapUsed / 1e6;
      },
    });
    expectCount('pruned', pruned, events);
  }
  return result;
}

/** The size in MB after 15 and 45 rounds, each of which writes `size` events and prunes the oldest. */
export async function steadySize(setting: Setting): Promise<Record<string, number>> {
  const outbox = await openOutbox(setting);
  const { size = 0 } = setting;
  const starts: Date[] = [];
  const sizes: number[] = [];
  for (let round = 1; round <= 45; round++) {
    starts.push(new Date());
    await outbox.write(size);
    const before = starts.at(-ROUNDS_KEPT) ?? new Date(0);
    const pruned = await outbox.uow.pruneEvents(before, { aggregates: [Order] });
    expectCount('pruned', pruned, round > ROUNDS_KEPT ? size : 0);
    sizes.push(await outbox.megabytes());
  }
  return { early: sizes[14] ?? NaN, late: sizes[44] ?? NaN };
}
