import { EventSourcedAggregate } from 'aftercommit/domain';

export type PaymentEvent =
  { type: 'PaymentReceived'; data: { orderId: string } } | { type: 'PaymentRefunded' };

export class Payment extends EventSourcedAggregate<PaymentEvent, { refunded: boolean }> {
  static readonly type = 'payment';

  static receive(id: string, orderId: string): Payment {
    const payment = new Payment(id);
    payment.record({ type: 'PaymentReceived', data: { orderId } });
    return payment;
  }

  markRefunded(): void {
    if (!this.state.refunded) this.record({ type: 'PaymentRefunded' });
  }

  protected initialState(): { refunded: boolean } {
    return { refunded: false };
  }

  protected evolve(_state: unknown, event: PaymentEvent): { refunded: boolean } {
    return { refunded: event.type === 'PaymentRefunded' };
  }
}
