// The command on an aggregate in its own tables: what all sides of those races have in common.
import { expectCount, type Setting, type Side } from '../side.js';

export const ORDERS = 1000;
export const SKUS = ['a', 'b', 'c'];
export const PRICE = 5;

/** Runs SQL without parameters, and gives the first value of its first row. */
export type Sql = (text: string) => unknown;

/** A thousand orders of three lines. */
export async function createOrders(sql: Sql, { store }: Setting): Promise<void> {
  const ids = Array.from({ length: ORDERS }, (_, index) => index + 1);
  await sql(`create table orders (id integer primary key, version integer not null,
    customer varchar(40) not null, total integer not null)`);
  await sql(`create table order_lines (order_id integer not null, sku varchar(20) not null,
    quantity integer not null, price integer not null, primary key (order_id, sku),
    foreign key (order_id) references orders (id))`);
  await sql(
    `insert into orders values ${ids.map((id) => `(${id}, 0, 'customer ${id}', ${3 * PRICE})`).join()}`,
  );
  const lines = ids.flatMap((id) => SKUS.map((sku) => `(${id}, '${sku}', 1, ${PRICE})`));
  await sql(`insert into order_lines values ${lines.join()}`);
  if (store === 'postgres') await sql('analyze');
}

/** Walks each caller through orders of its own, so that none conflict. */
export function orderIds(): (caller: number) => number {
  const perCaller = Math.floor(ORDERS / 64);
  const turns: number[] = [];
  return (caller) => 1 + caller + 64 * ((turns[caller] = (turns[caller] ?? 0) + 1) % perCaller);
}

export interface Line {
  readonly sku: string;
  readonly quantity: number;
  readonly price: number;
}

/** Adds one to a line: gives that line's key and quantity, the order's total, and the event's data. */
export function addOne(version: number, lines: readonly Line[]): [string, number, number, string] {
  const { sku, quantity } = lines[version % SKUS.length] as Line;
  const total = lines.reduce((sum, line) => sum + line.quantity * line.price, PRICE);
  return [sku, quantity + 1, total, JSON.stringify({ sku, quantity: quantity + 1 })];
}

export async function verifyOrders(sql: Sql, events: string, operations: number): Promise<void> {
  expectCount('events', await sql(`select count(*) from ${events}`), operations);
  expectCount('versions', await sql('select sum(version) from orders'), operations);
  expectCount(
    'quantities',
    await sql('select sum(quantity) from order_lines'),
    3 * ORDERS + operations,
  );
  expectCount(
    'totals',
    await sql('select sum(total) from orders'),
    (3 * ORDERS + operations) * PRICE,
  );
}

/** A side that commits a command on an order with `commit`, then calls its one handler. */
export function orderSide(
  commit: (id: number) => unknown,
  verify: (operations: number) => Promise<void>,
): Side {
  const nextId = orderIds();
  let handled = 0;
  const handler = (): void => {
    handled++;
  };
  return {
    operate(caller) {
      const done = commit(nextId(caller));
      if (done instanceof Promise) return done.then(handler);
      handler();
    },
    async verify(operations) {
      await verify(operations);
      expectCount('handled', handled, operations);
    },
  };
}
