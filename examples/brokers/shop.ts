// The sending side. Its event log is the outbox, and one subscription is the whole relay.
import { createUnitOfWork } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { type CloudEvent, toCloudEvent } from './cloud-event.js';
import { Order } from './order.js';

export function openShop(file: string) {
  const uow = createUnitOfWork({
    store: sqlite(file),
    aggregates: [Order],
    onError: (error) => console.error(String(error)),
  });
  const orders = uow.repository(Order);

  return {
    uow,

    placeOrder: uow.wrap((id: string, customer: string, prices: Record<string, number>) => {
      const order = Order.place(id, customer);
      for (const [item, cents] of Object.entries(prices)) order.add(item, cents);
      orders.add(order);
    }),

    /** An order's next event is sent only when `publish` has resolved for the one before. */
    relay: (
      publish: (event: CloudEvent) => Promise<void>,
      { maxDelay = 5000, lease = 10_000 } = {},
    ) =>
      uow.subscribe('relay', (event) => publish(toCloudEvent(event)), {
        from: 'beginning',
        // An event that is added later stays private until it is named here.
        types: ['OrderPlaced', 'ItemAdded'],
        concurrency: 16,
        timeout: 10_000,
        lease,
        retry: {
          // A broker's outage is no fault of the event. The default would park it within a minute.
          attempts: Infinity,
          delay: (failures) => Math.min(50 * 2 ** failures, maxDelay),
        },
      }),
  };
}
