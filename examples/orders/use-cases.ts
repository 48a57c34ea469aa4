import { createUnitOfWork, type Store } from 'aftercommit';
import { Buyer } from './buyer.js';
import { findOrCreateBuyer } from './find-or-create.js';
import { type Item, Order } from './order.js';
import { buyerMapping, orderMapping } from './tables.js';

/** A mail can be asked for twice. Its `key` is then the same, so that the repeat can be dropped. */
export type SendMail = (mail: { to: string; text: string; key: string }) => unknown;

/** Each use case is one unit. None uses SQL, so they run on `memory()` too. */
export function createOrdering<Db>(store: Store<Db>, sendMail: SendMail) {
  const uow = createUnitOfWork({ store, aggregates: [Order, Buyer], defaults: { retry: 3 } });
  const orders = uow.repository(Order, { mapping: orderMapping });
  const buyers = uow.repository(Buyer, { mapping: buyerMapping });

  // In the order's transaction: the order and its buyer are stored together, or not at all.
  uow.on(
    'OrderPlaced',
    async ({ aggregateId, data }) => {
      const buyer = await findOrCreateBuyer(uow, buyers, data.email);
      (await orders.get(aggregateId)).assignBuyer(buyer.id);
    },
    { phase: 'beforeCommit' },
  );

  // From the log: the mail is sent even if the process dies right after the commit.
  const shippingMail = uow.subscribe(
    'shipping-mail',
    async ({ id, aggregateId, data }) => {
      const { email } = await buyers.get(data.buyerId);
      await sendMail({ to: email, text: `Order ${aggregateId} is on its way.`, key: id });
    },
    { from: 'now', types: ['OrderShipped'] },
  );

  return {
    uow,
    orders,
    buyers,
    shippingMail,

    placeOrder: uow.wrap(async (email: string, items: readonly Item[]) => {
      const order = Order.place(await orders.nextId(), email, items);
      orders.add(order);
      return order.id;
    }),

    allocate: uow.wrap(async (id: string, sku: string, warehouse: string, quantity: number) => {
      (await orders.get(id)).allocate(sku, warehouse, quantity);
    }),

    ship: uow.wrap(async (id: string) => {
      (await orders.get(id)).ship();
    }),
  };
}
