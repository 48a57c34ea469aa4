import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { OverLimitError } from '../../examples/shop/account.js';
import { openShop } from '../../examples/shop/shop.js';
import { scratchFolder, startExample } from './program.js';

test('the demo shows a commit, a rollback, the cache race and gap-free numbers', async () => {
  const { code, stdout, stderr } = await startExample('shop/demo.ts').ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const scenes = stdout.split('\n\n').map((scene) => scene.trim().split(/\n +/).slice(1));
  expect(scenes).toEqual([
    [
      'COMMIT',
      'handler: print invoice 1',
      'handler: mail invoice 1',
      'handler: book 3300 cents',
      'the caller gets: invoice 1',
      "events handled: 2; the order's invoice: 1; ada owes 3300 cents",
    ],
    [
      'ROLLBACK',
      'the caller gets: 900000 cents would take ada over the credit limit.',
      "events handled: 0; the order's invoice: none; ada owes 3300 cents",
    ],
    [
      'without aftercommit  database: invoice 1, cache: no invoice (STALE)',
      'with aftercommit     database: invoice 2, cache: invoice 2 (fresh)',
    ],
    ['40 invoiced, 10 refused; grace owes 36000 cents', 'stored numbers: 1 to 42, with no gap'],
  ]);
});

test('tables, events and callers agree on the numbers when 50 race for credit for 20', async () => {
  const file = join(scratchFolder(), 'shop.db');
  const shop = await openShop(file);
  await using uow = shop.uow;
  const ids = Array.from({ length: 50 }, (_, index) => `order-${index}`);
  await uow.run(async () => {
    await shop.openAccount('ada', 2000);
    for (const id of ids)
      await shop.placeOrder(id, 'ada', [{ sku: 'tea', quantity: 1, unitCents: 100 }]);
  });

  const results = await Promise.all(ids.map((id) => shop.invoice(id).catch((e: unknown) => e)));

  const other = new Sqlite(file, { readonly: true });
  const column = (sql: string) => other.prepare(sql).pluck().all();
  const found = {
    callers: results.filter((result) => typeof result === 'number').sort((a, b) => a - b),
    orders: column('select invoice_number from orders where invoice_number not null order by 1'),
    events: column(
      `select data ->> 'invoiceNumber' from aftercommit_events
       where type = 'AccountCharged' order by version`,
    ),
    lines: column('select count(*) from order_lines'),
  };
  other.close();
  const numbers = Array.from({ length: 20 }, (_, index) => index + 1);
  expect(found).toEqual({ callers: numbers, orders: numbers, events: numbers, lines: [50] });
  expect(results.filter((result) => result instanceof OverLimitError)).toHaveLength(30);
});
