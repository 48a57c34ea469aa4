import { defineMapping, type PruneOptions, type Store, type UnitOfWork } from 'aftercommit';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import type { Session } from '../../src/infra/stores/port.js';
import { type RecordKind, SHAPES } from '../../src/infra/stores/records.js';
import { connect } from '../../src/infra/stores/store.js';
import { Cart, type CartEvent } from './domain.js';
import type { App, Harness, OpenOptions } from './harness.js';
import type { releaseOne } from './release-one.js';
import { label } from './subscriptions.js';

/** After everything that a test records. */
export const LATER = new Date('2999-01-01');

const SQLITE = [lite.sqliteTable, lite.customType, lite.integer, lite.text] as const;
const BUILDERS = {
  memory: SQLITE,
  sqlite: SQLITE,
  postgres: [pg.pgTable, pg.customType, pg.integer, pg.text] as never,
  mysql: [my.mysqlTable, my.customType, my.int, my.text] as never,
};

/** Keeps carts under words of up to five letters, which read better beside versions than numbers. */
export function namedCarts<C extends Cart>({ kind }: Harness, Class: new (id: string) => C) {
  const [table, customType, integer, text] = BUILDERS[kind];
  const word = customType<{ data: string; driverData: number }>({
    dataType: () => 'integer',
    toDriver: (id) => parseInt(id, 36),
    fromDriver: (id) => id.toString(36),
  });
  const mapping = defineMapping({
    table: table('carts', { id: word().primaryKey(), version: integer(), owner: text() }),
    id: 'id',
    version: 'version',
    toRows: (cart: C) => ({ root: { owner: cart.contents.owner } }),
    fromRows: ({ root }) => new Class(root.id),
  });
  return { mapping };
}

/** As `harness.open`, with `namedCarts`. */
export function openShop(harness: Harness, options?: OpenOptions): App {
  const app = harness.open(options);
  return { ...app, carts: app.uow.repository(Cart, namedCarts(harness, Cart)) as never };
}

/** The same in release 1, whose aggregates must extend its own base class. */
export function openOldShop(
  harness: Harness,
  release: ReturnType<typeof releaseOne>,
  wrap?: (store: Store) => Store,
) {
  class OldCart extends release.library().AggregateRoot<CartEvent> {
    static readonly type = Cart.type;
    readonly contents = { owner: 'nobody' };
    setLine(sku: string, quantity: number): void {
      this.record({ type: 'LineSet', data: { sku, quantity } });
    }
    abandon(): void {
      this.record({ type: 'Abandoned' });
    }
  }
  const Class = OldCart as unknown as typeof Cart;
  const uow = release(harness.database, wrap) as App['uow'];
  return { uow, Class, carts: uow.repository(Class, namedCarts(harness, Class)) as App['carts'] };
}

export function prune({ uow }: App, options: Partial<PruneOptions> = {}): Promise<number> {
  return uow.pruneEvents(LATER, { aggregates: [Cart], ...options });
}

/** The subscriptions that hold back a call of `prune`, and the count that it gives. */
export async function pruneAndAsk(app: App, options: Partial<PruneOptions> = {}) {
  let heldBy: readonly string[] | undefined;
  const pruned = await prune(app, { ...options, onProgress: (state) => (heldBy = state.heldBy) });
  return { pruned, heldBy };
}

/** Commits `events` events for each of these carts, which are made if need be. */
export function fill(
  { uow, carts, Class = Cart }: Pick<App, 'uow' | 'carts'> & { Class?: typeof Cart },
  ids: readonly string[],
  events = 1,
) {
  return uow.run(async () => {
    for (const id of ids) {
      const cart = (await carts.find(id)) ?? new Class(id);
      for (let count = 0; count < events; count++) cart.setLine('sku', count + 1);
      carts.add(cart);
    }
  });
}

/** Removes a cart with a last event. */
export function abandon({ uow, carts }: Pick<App, 'uow' | 'carts'>, id: string): Promise<void> {
  return uow.run(async () => {
    const cart = await carts.get(id);
    cart.abandon();
    carts.remove(cart);
  });
}

/** Such as `a2@7` for version 2 of `a` at position 7. */
export async function logOf({ uow }: { uow: Pick<UnitOfWork, 'readLog'> }): Promise<string[]> {
  const entries: string[] = [];
  for await (const { event, position } of uow.readLog())
    entries.push(`${label(event)}@${position}`);
  return entries;
}

/** Runs statements on the library's tables, past any unit of work. */
export async function inTables<T>(
  store: Store,
  work: (session: Session) => T,
): Promise<Awaited<T>> {
  const backend = connect(store);
  try {
    await backend.open();
    return await work(backend.control);
  } finally {
    await backend.close();
  }
}

/** The library's tables in which this text stands. */
export function tablesWith(harness: Harness, text: string): Promise<RecordKind[]> {
  return inTables(harness.store(), async (session) => {
    const found: RecordKind[] = [];
    for (const kind of Object.keys(SHAPES) as RecordKind[])
      if (JSON.stringify(await session.select(kind, {})).includes(text)) found.push(kind);
    return found;
  });
}
