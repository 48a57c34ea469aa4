import { AggregateRoot, createUnitOfWork, defineMapping } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { int, mysqlTable, varchar } from 'drizzle-orm/mysql-core';

type ProductEvent = { type: 'PriceChanged'; data: { cents: number } };

class Product extends AggregateRoot<ProductEvent> {
  static readonly type = 'product';
  #cents: number;

  constructor(id: string, cents: number) {
    super(id);
    this.#cents = cents;
  }

  get cents(): number {
    return this.#cents;
  }

  raisePrice(): void {
    this.record({ type: 'PriceChanged', data: { cents: this.#cents + 1 } });
    this.#cents += 1;
  }
}

const mapping = defineMapping({
  table: mysqlTable('products', {
    id: varchar({ length: 64 }).primaryKey(),
    version: int().notNull(),
    cents: int().notNull(),
  }),
  id: 'id',
  version: 'version',
  toRows: ({ cents }: Product) => ({ root: { cents } }),
  fromRows: ({ root }) => new Product(root.id, root.cents),
});

/** Where the cache service is called from. */
export type Way = 'transaction' | 'handler' | 'subscription';

/** The first process: it changes prices in MySQL, and calls `refreshCache` in one of three ways. */
export function openCatalog(url: string, way: Way, refreshCache: (id: string) => unknown) {
  const uow = createUnitOfWork({ store: mysql(url), aggregates: [Product] });
  const products = uow.repository(Product, { mapping });

  if (way === 'handler') uow.on('PriceChanged', (event) => refreshCache(event.aggregateId));
  const subscription =
    way === 'subscription'
      ? uow.subscribe('refresh-cache', (event) => refreshCache(event.aggregateId), {
          from: 'now',
          // After a crash, the next process waits out the dead one's lease.
          lease: 2000,
        })
      : undefined;

  return {
    raisePrice: uow.wrap(async (id: string) => {
      (await products.get(id)).raisePrice();
      if (way !== 'transaction') return;
      // The mistake: the row is updated, but nobody else can see that yet.
      await uow.flush();
      await refreshCache(id);
    }),
    caughtUp: () => subscription?.caughtUp(),
    [Symbol.asyncDispose]: () => uow.close(),
  };
}
