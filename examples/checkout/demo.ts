import { setTimeout as sleep } from 'node:timers/promises';
import { sqlite } from 'aftercommit/sqlite';
import { type Bank, openCheckout } from './checkout.js';

const GRACE = 1000;

const bank: Bank = {
  refund(paymentId) {
    console.log(`the bank pays ${paymentId} back`);
    return Promise.resolve();
  },
};
const checkout = openCheckout(sqlite(':memory:'), bank, { grace: GRACE });
const { uow } = checkout;
uow.on('*', ({ aggregateId, type }) => console.log(`${aggregateId}: ${type}`));

await checkout.placeOrder('order-1');
await checkout.receivePayment('payment-1', 'order-1');
await uow.drain();

await checkout.placeOrder('order-2');
await sleep(GRACE + 10);
await uow.drain();
await checkout.receivePayment('payment-2', 'order-2');
await uow.drain();
await uow.close();
