import { AggregateRoot } from 'aftercommit/domain';

export interface Item {
  readonly sku: string;
  readonly quantity: number;
}

/** The part of a line that one warehouse will send. */
export interface Allocation {
  readonly warehouse: string;
  readonly quantity: number;
}

export interface Line extends Item {
  readonly allocations: readonly Allocation[];
}

export type OrderEvent =
  | { type: 'OrderPlaced'; data: { email: string } }
  | { type: 'StockAllocated'; data: { sku: string; warehouse: string; quantity: number } }
  | { type: 'OrderShipped'; data: { buyerId: string } };

export interface OrderState {
  /** Null only until the unit that places the order has found its buyer. */
  readonly buyerId: string | null;
  readonly status: 'open' | 'shipped';
  readonly lines: readonly Line[];
}

export class OrderRuleError extends Error {}

export class Order extends AggregateRoot<OrderEvent> {
  static readonly type = 'order';
  #state: OrderState;

  constructor(id: string, state: OrderState) {
    super(id);
    this.#state = state;
  }

  static place(id: string, email: string, items: readonly Item[]): Order {
    if (items.length === 0) throw new OrderRuleError('An order needs a line.');
    if (new Set(items.map(({ sku }) => sku)).size < items.length)
      throw new OrderRuleError('An order has one line for each product.');
    for (const { quantity } of items) assertQuantity(quantity);
    const lines = items.map(({ sku, quantity }) => ({ sku, quantity, allocations: [] }));
    const order = new Order(id, { buyerId: null, status: 'open', lines });
    order.record({ type: 'OrderPlaced', data: { email } });
    return order;
  }

  get state(): OrderState {
    return this.#state;
  }

  assignBuyer(buyerId: string): void {
    this.#state = { ...this.#state, buyerId };
  }

  allocate(sku: string, warehouse: string, quantity: number): void {
    assertQuantity(quantity);
    const { lines } = this.#state;
    const line = lines.find((each) => each.sku === sku);
    if (!line || quantity > unallocated(line))
      throw new OrderRuleError(`Order ${this.id} does not need ${quantity} more of ${sku}.`);
    this.record({ type: 'StockAllocated', data: { sku, warehouse, quantity } });
    const allocations = [...line.allocations, { warehouse, quantity }];
    this.#state = {
      ...this.#state,
      lines: lines.with(lines.indexOf(line), { ...line, allocations }),
    };
  }

  ship(): void {
    const { buyerId, status, lines } = this.#state;
    if (status === 'shipped') throw new OrderRuleError(`Order ${this.id} is already shipped.`);
    if (buyerId === null) throw new OrderRuleError(`Order ${this.id} has no buyer.`);
    const short = lines.find((line) => unallocated(line) > 0);
    if (short) throw new OrderRuleError(`Order ${this.id} still waits for ${short.sku}.`);
    this.record({ type: 'OrderShipped', data: { buyerId } });
    this.#state = { ...this.#state, status: 'shipped' };
  }
}

function unallocated({ quantity, allocations }: Line): number {
  return allocations.reduce((left, allocation) => left - allocation.quantity, quantity);
}

function assertQuantity(quantity: number): void {
  if (!Number.isSafeInteger(quantity) || quantity < 1)
    throw new OrderRuleError(`A quantity is a whole number above 0, not ${quantity}.`);
}
