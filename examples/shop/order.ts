import { AggregateRoot } from 'aftercommit/domain';

export interface Line {
  readonly sku: string;
  readonly quantity: number;
  readonly unitCents: number;
}

export type OrderEvent =
  | { type: 'OrderPlaced'; data: { customer: string } }
  | { type: 'OrderInvoiced'; data: { invoiceNumber: number; cents: number } };

/** A classic aggregate: it has fields of its own, and knows nothing of the tables that keep them. */
export class Order extends AggregateRoot<OrderEvent> {
  static readonly type = 'order';
  #lines: readonly Line[];
  #invoiceNumber: number | null;

  constructor(
    id: string,
    readonly customer: string,
    lines: readonly Line[],
    invoiceNumber: number | null,
  ) {
    super(id);
    this.#lines = lines;
    this.#invoiceNumber = invoiceNumber;
  }

  static place(id: string, customer: string, lines: readonly Line[]): Order {
    const order = new Order(id, customer, lines, null);
    order.record({ type: 'OrderPlaced', data: { customer } });
    return order;
  }

  get lines(): readonly Line[] {
    return this.#lines;
  }

  get invoiceNumber(): number | null {
    return this.#invoiceNumber;
  }

  get cents(): number {
    return this.#lines.reduce((sum, line) => sum + line.quantity * line.unitCents, 0);
  }

  removeLine(sku: string): void {
    this.#assertOpen();
    this.#lines = this.#lines.filter((line) => line.sku !== sku);
  }

  invoice(invoiceNumber: number): void {
    this.#assertOpen();
    this.record({ type: 'OrderInvoiced', data: { invoiceNumber, cents: this.cents } });
    this.#invoiceNumber = invoiceNumber;
  }

  #assertOpen(): void {
    if (this.#invoiceNumber !== null) throw new Error(`Order ${this.id} is already invoiced.`);
  }
}
