import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isNotNull } from 'drizzle-orm';
import { OverLimitError } from './account.js';
import { openShop, type Shop } from './shop.js';
import { withoutTheLibrary, withTheLibrary } from './stale-cache.js';
import { orders } from './tables.js';

const TEA = { sku: 'tea', quantity: 2, unitCents: 450 };
const POT = { sku: 'pot', quantity: 1, unitCents: 2400 };
const PIANO = { sku: 'piano', quantity: 1, unitCents: 900_000 };

const say = (text: string): void => console.log(`   ${text}`);

/** Gives the invoice's number, or the refusal. Any other error is a fault, and is thrown. */
function tryInvoice(shop: Shop, orderId: string): Promise<number | OverLimitError> {
  return shop.invoice(orderId).catch((error: unknown) => {
    if (error instanceof OverLimitError) return error;
    throw error;
  });
}

async function invoiceAloud(shop: Shop, orderId: string): Promise<void> {
  const { uow } = shop;
  let handled = 0;
  const unsubscribes = [
    uow.on('AccountCharged', ({ data }) => say(`handler: book ${data.cents} cents`)),
    uow.on('OrderInvoiced', ({ data }) => say(`handler: mail invoice ${data.invoiceNumber}`)),
    uow.on('OrderInvoiced', ({ data }) => say(`handler: print invoice ${data.invoiceNumber}`), {
      order: 1,
    }),
    uow.on('*', () => (handled += 1)),
  ];
  const committed = (): void => say('COMMIT');
  const rolledBack = (): void => say('ROLLBACK');
  uow.lifecycle.on('commit', committed);
  uow.lifecycle.on('rollback', rolledBack);

  const result = await tryInvoice(shop, orderId);

  uow.lifecycle.off('commit', committed);
  uow.lifecycle.off('rollback', rolledBack);
  for (const unsubscribe of unsubscribes) unsubscribe();
  say(`the caller gets: ${typeof result === 'number' ? `invoice ${result}` : result.message}`);
  const order = await shop.orders.get(orderId);
  const { state } = await shop.accounts.get(order.customer);
  say(
    `events handled: ${handled}; the order's invoice: ${order.invoiceNumber ?? 'none'}; ` +
      `${order.customer} owes ${state.owedCents} cents`,
  );
}

async function invoiceAllAtOnce(shop: Shop, callers: number): Promise<void> {
  await shop.openAccount('grace', 100_000);
  const ids = Array.from({ length: callers }, (_, index) => `rush-${index + 1}`);
  // Every fifth order is over the limit, and fails after it has taken a number.
  await Promise.all(ids.map((id, i) => shop.placeOrder(id, 'grace', [i % 5 === 2 ? PIANO : TEA])));

  const results = await Promise.all(ids.map((id) => tryInvoice(shop, id)));

  const refused = results.filter((result) => result instanceof OverLimitError).length;
  const { state } = await shop.accounts.get('grace');
  say(`${callers - refused} invoiced, ${refused} refused; grace owes ${state.owedCents} cents`);
  const invoiced = await shop.orders.findWhere(isNotNull(orders.invoiceNumber), {
    orderBy: orders.invoiceNumber,
  });
  const numbers = invoiced.map((order) => order.invoiceNumber);
  const gapFree = numbers.every((number, index) => number === index + 1);
  say(`stored numbers: ${gapFree ? `1 to ${numbers.length}, with no gap` : numbers.join(' ')}`);
}

const folder = mkdtempSync(join(tmpdir(), 'aftercommit-shop-'));
const file = join(folder, 'shop.db');
const shop = await openShop(file);
try {
  await shop.openAccount('ada', 10_000);

  console.log('1. A commit, then its handlers in order');
  await shop.placeOrder('order-1', 'ada', [TEA, POT, PIANO]);
  await shop.removeLine('order-1', 'piano');
  await invoiceAloud(shop, 'order-1');

  console.log('\n2. A rollback: the order had recorded its event, and no handler hears of it');
  await shop.placeOrder('order-2', 'ada', [PIANO]);
  await invoiceAloud(shop, 'order-2');

  console.log('\n3. Another service is told to refresh its cache');
  await shop.placeOrder('order-3', 'ada', [TEA]);
  say(`without aftercommit  ${withoutTheLibrary(join(folder, 'plain.db'))}`);
  say(`with aftercommit     ${await withTheLibrary(shop, file, 'order-3')}`);

  console.log('\n4. 50 callers want an invoice number at once');
  await invoiceAllAtOnce(shop, 50);
} finally {
  await shop.uow.close();
  rmSync(folder, { recursive: true, force: true });
}
