import { AggregateRoot } from 'aftercommit/domain';

export type BuyerEvent = { type: 'BuyerRegistered'; data: { email: string } };

export class Buyer extends AggregateRoot<BuyerEvent> {
  static readonly type = 'buyer';

  constructor(
    id: string,
    readonly email: string,
  ) {
    super(id);
  }

  static register(id: string, email: string): Buyer {
    const buyer = new Buyer(id, email);
    buyer.record({ type: 'BuyerRegistered', data: { email } });
    return buyer;
  }
}
