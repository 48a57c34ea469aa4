import { EventSourcedAggregate } from 'aftercommit/domain';

export type OrderEvent =
  | { type: 'OrderPlaced' }
  | { type: 'OrderPaid'; data: { paymentId: string } }
  | { type: 'OrderExpired' }
  | { type: 'PaymentTurnedDown'; data: { paymentId: string } };

type Status = 'new' | 'unpaid' | 'paid' | 'expired';

/** It decides between the payment and the deadline. Its version lets only one of them be first. */
export class Order extends EventSourcedAggregate<OrderEvent, { status: Status }> {
  static readonly type = 'order';

  static place(id: string): Order {
    const order = new Order(id);
    order.record({ type: 'OrderPlaced' });
    return order;
  }

  applyPayment(paymentId: string): void {
    const type = this.state.status === 'unpaid' ? 'OrderPaid' : 'PaymentTurnedDown';
    this.record({ type, data: { paymentId } });
  }

  expire(): void {
    if (this.state.status === 'unpaid') this.record({ type: 'OrderExpired' });
  }

  protected initialState(): { status: Status } {
    return { status: 'new' };
  }

  protected evolve(state: { status: Status }, event: OrderEvent): { status: Status } {
    switch (event.type) {
      case 'OrderPlaced':
        return { status: 'unpaid' };
      case 'OrderPaid':
        return { status: 'paid' };
      case 'OrderExpired':
        return { status: 'expired' };
      case 'PaymentTurnedDown':
        return state;
    }
  }
}
