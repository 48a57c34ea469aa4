import { createUnitOfWork } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { sql } from 'drizzle-orm';
import { Account } from './account.js';
import { type Line, Order } from './order.js';
import { counters, CREATE_TABLES, orderMapping } from './tables.js';

export type Shop = Awaited<ReturnType<typeof openShop>>;

/** The shop's use cases. Each is one unit: what it loads or adds is saved when it commits. */
export async function openShop(file: string) {
  const uow = createUnitOfWork({ store: sqlite(file), aggregates: [Order, Account] });
  for (const statement of CREATE_TABLES) await uow.db.run(statement);
  const orders = uow.repository(Order, { mapping: orderMapping });
  const accounts = uow.repository(Account);

  /** The counter is locked until the unit ends, and rolls back with it: no gap, no duplicate. */
  async function nextInvoiceNumber(): Promise<number> {
    const { last } = await uow.db
      .insert(counters)
      .values({ name: 'invoice', last: 1 })
      .onConflictDoUpdate({ target: counters.name, set: { last: sql`${counters.last} + 1` } })
      .returning()
      .get();
    return last;
  }

  return {
    uow,
    orders,
    accounts,

    openAccount: uow.wrap((customer: string, limitCents: number) => {
      accounts.add(Account.open(customer, limitCents));
    }),

    placeOrder: uow.wrap((id: string, customer: string, lines: readonly Line[]) => {
      orders.add(Order.place(id, customer, lines));
    }),

    removeLine: uow.wrap(async (orderId: string, sku: string) => {
      (await orders.get(orderId)).removeLine(sku);
    }),

    /** Changes a counter, an order's row and an account's event stream: all three, or none. */
    invoice: uow.wrap(async (orderId: string) => {
      const invoiceNumber = await nextInvoiceNumber();
      const order = await orders.get(orderId);
      const account = await accounts.get(order.customer);
      order.invoice(invoiceNumber);
      account.charge(invoiceNumber, order.cents);
      return invoiceNumber;
    }),
  };
}
