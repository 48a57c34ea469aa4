import { EventSourcedAggregate } from 'aftercommit/domain';

export class Order extends EventSourcedAggregate {
  static type = 'order';

  initialState() {
    return { customer: undefined };
  }

  evolve(state, { data }) {
    return { ...state, customer: data.customer };
  }

  place(customer) {
    this.record({ type: 'OrderPlaced', data: { customer } });
  }
}
