import { given, memory } from 'aftercommit/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Order, OrderRuleError } from './order.js';
import { createOrdering, type SendMail } from './use-cases.js';

const ADA = 'ada@example.com';
const TEA = { sku: 'tea', quantity: 5 };

function setUp() {
  const sendMail = vi.fn<SendMail>();
  const ordering = createOrdering(memory(), sendMail);
  onTestFinished(() => ordering.uow.close());
  return { ...ordering, sendMail };
}

test('a line takes no more stock than was ordered', () => {
  const order = Order.place('1', ADA, [TEA]);

  given(order)
    .when((it) => it.allocate('tea', 'Leeds', 3))
    .expectEvents([
      { type: 'StockAllocated', data: { sku: 'tea', warehouse: 'Leeds', quantity: 3 } },
    ]);
  given(order)
    .when((it) => it.allocate('tea', 'York', 3))
    .expectError('does not need 3 more of tea');
});

test('a first order registers its buyer, and later ones find that buyer', async () => {
  const { placeOrder, orders, buyers } = setUp();

  const first = await placeOrder(ADA, [TEA]);
  await placeOrder('grace@example.com', [TEA]);
  const second = await placeOrder(ADA, [TEA]);

  const found = await buyers.findBy({ email: ADA });
  expect(found).toHaveLength(1);
  const placed = await orders.findBy({ buyerId: Number(found[0]?.id) });
  expect(placed.map(({ id }) => id)).toEqual([first, second]);
});

test('an order that fails to commit leaves no buyer', async () => {
  const { uow, placeOrder, orders, buyers } = setUp();
  uow.on('BuyerRegistered', () => Promise.reject(new Error('barred')), { phase: 'beforeCommit' });

  await expect(placeOrder(ADA, [TEA])).rejects.toThrow('barred');

  expect(await buyers.findBy({ email: ADA })).toEqual([]);
  expect(await orders.findBy({ status: 'open' })).toEqual([]);
});

test('allocations are kept under their line', async () => {
  const { placeOrder, allocate, orders } = setUp();
  const id = await placeOrder(ADA, [TEA, { sku: 'pot', quantity: 1 }]);

  await allocate(id, 'pot', 'York', 1);

  expect((await orders.get(id)).state.lines).toEqual([
    { sku: 'tea', quantity: 5, allocations: [] },
    { sku: 'pot', quantity: 1, allocations: [{ warehouse: 'York', quantity: 1 }] },
  ]);
});

test('the buyer is mailed when the order ships, and not when shipping is refused', async () => {
  const { placeOrder, allocate, ship, shippingMail, sendMail } = setUp();
  const id = await placeOrder(ADA, [TEA]);

  await expect(ship(id)).rejects.toThrow(OrderRuleError);
  await allocate(id, 'tea', 'Leeds', 5);
  await ship(id);
  await shippingMail.caughtUp();

  expect(sendMail).toHaveBeenCalledExactlyOnceWith(
    expect.objectContaining({ to: ADA, text: `Order ${id} is on its way.` }),
  );
});
