import Database from 'better-sqlite3';
import type { Shop } from './shop.js';

/** Another service: it has a connection of its own, and caches what it reads when told to. */
class InvoiceCache {
  readonly #connection: Database.Database;
  readonly #cached = new Map<string, string>();

  constructor(file: string) {
    this.#connection = new Database(file, { readonly: true });
  }

  refresh(orderId: string): void {
    this.#cached.set(orderId, this.#read(orderId));
  }

  compare(orderId: string): string {
    const stored = this.#read(orderId);
    const cached = this.#cached.get(orderId) ?? 'nothing';
    return `database: ${stored}, cache: ${cached} (${cached === stored ? 'fresh' : 'STALE'})`;
  }

  [Symbol.dispose](): void {
    this.#connection.close();
  }

  #read(orderId: string): string {
    const query = 'select invoice_number from orders where id = ?';
    const number = this.#connection.prepare<[string], number | null>(query).pluck().get(orderId);
    return number ? `invoice ${number}` : 'no invoice';
  }
}

/** The usual mistake: the other service is told from inside the transaction. */
export function withoutTheLibrary(file: string): string {
  const db = new Database(file);
  try {
    db.exec(`pragma journal_mode = wal;
             create table orders (id text primary key, invoice_number integer);
             insert into orders (id) values ('order-1')`);
    using cache = new InvoiceCache(file);
    db.transaction(() => {
      db.exec("update orders set invoice_number = 1 where id = 'order-1'");
      cache.refresh('order-1');
    })();
    return cache.compare('order-1');
  } finally {
    db.close();
  }
}

/** The event is recorded inside the transaction too, but its handler waits for the commit. */
export async function withTheLibrary(shop: Shop, file: string, orderId: string): Promise<string> {
  using cache = new InvoiceCache(file);
  const unsubscribe = shop.uow.on('OrderInvoiced', (event) => cache.refresh(event.aggregateId));
  await shop.invoice(orderId).finally(unsubscribe);
  return cache.compare(orderId);
}
