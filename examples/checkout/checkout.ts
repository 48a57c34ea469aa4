import { createUnitOfWork, type Store } from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { Order } from './order.js';
import { Payment } from './payment.js';

export interface Bank {
  /** Asking again with the same `requestId` must not pay again. */
  refund(paymentId: string, requestId: string): Promise<void>;
}

export interface Settings {
  /** Milliseconds in which an order must be paid. */
  readonly grace: number;
  /** Milliseconds after which the work of a dead process is taken over. */
  readonly lease?: number;
}

/** Each step is one commit, which also stores what has to happen next. */
export function openCheckout(store: Store, bank: Bank, { grace, lease }: Settings) {
  const uow = createUnitOfWork({ store, aggregates: [Order, Payment] });
  const orders = uow.repository(Order);
  const payments = uow.repository(Payment);
  const deadline = job<{ orderId: string }>(uow, 'payment-deadline');
  const refund = job<{ paymentId: string }>(uow, 'refund');

  uow.subscribe(
    'apply-payments',
    async ({ aggregateId: paymentId, data: { orderId } }) => {
      const order = await orders.get(orderId, { lock: true });
      order.applyPayment(paymentId);
      if (order.state.status === 'paid') deadline.cancel(orderId);
    },
    { from: 'beginning', types: ['PaymentReceived'], transactional: true, lease },
  );

  deadline.handle(async ({ data }) => (await orders.get(data.orderId, { lock: true })).expire(), {
    transactional: true,
    lease,
  });

  // The compensation.
  uow.on('PaymentTurnedDown', ({ data }) => refund.schedule(data), { phase: 'beforeCommit' });

  // Not transactional, because no transaction should wait for a bank. So it may run twice.
  refund.handle(
    async ({ id, data: { paymentId } }) => {
      await bank.refund(paymentId, id);
      await uow.run(async () => (await payments.get(paymentId)).markRefunded());
    },
    { lease },
  );

  return {
    uow,
    orders,
    payments,
    placeOrder: (orderId: string) =>
      uow.run(() => {
        orders.add(Order.place(orderId));
        deadline.schedule({ orderId }, { key: orderId, delay: grace });
      }),
    receivePayment: (paymentId: string, orderId: string) =>
      uow.run(async () => {
        const order = await orders.get(orderId);
        payments.add(Payment.receive(paymentId, order.id));
      }),
  };
}
