import { EventSourcedAggregate } from 'aftercommit/domain';

export type OrderEvent =
  | { type: 'OrderPlaced'; data: { customer: string } }
  | { type: 'ItemAdded'; data: { item: string; cents: number } };

export class Order extends EventSourcedAggregate<OrderEvent, { items: number }> {
  static readonly type = 'order';

  static place(id: string, customer: string): Order {
    const order = new Order(id);
    order.record({ type: 'OrderPlaced', data: { customer } });
    return order;
  }

  add(item: string, cents: number): this {
    this.record({ type: 'ItemAdded', data: { item, cents } });
    return this;
  }

  protected initialState() {
    return { items: 0 };
  }

  protected evolve(state: { items: number }, event: OrderEvent) {
    return event.type === 'ItemAdded' ? { items: state.items + 1 } : state;
  }
}
