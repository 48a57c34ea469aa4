import { readFileSync } from 'node:fs';
import { createUnitOfWork, type Store } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bundled } from '../support/bundled.js';
import { openCheckout } from '../../examples/checkout/checkout.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, passTime, storedJobs } from '../support/jobs.js';
import { latch } from '../support/latch.js';
import { Program, scratchFolder, startExample } from './program.js';

const PAID = ['OrderPlaced', 'PaymentReceived', 'OrderPaid'];
const LATE = [
  'OrderPlaced',
  'OrderExpired',
  'PaymentReceived',
  'PaymentTurnedDown',
  'PaymentRefunded',
];

async function storyOf(store: Store): Promise<string[]> {
  await using uow = createUnitOfWork({ store });
  const types = [];
  for await (const { event } of uow.readLog()) types.push(event.type);
  return types;
}

onStores({}, (harness) => {
  async function placed() {
    const refund = vi.fn(async () => undefined);
    const checkout = openCheckout(harness.store(), { refund }, { grace: DAY });
    onTestFinished(() => checkout.uow.close());
    await checkout.placeOrder('o');
    async function outcome() {
      await drained(checkout);
      expect(await storedJobs(checkout)).toEqual([]);
      return [await storyOf(harness.store()), refund.mock.calls.length];
    }
    return { ...checkout, outcome };
  }

  test('a payment before the deadline pays the order', async () => {
    const checkout = await placed();
    await checkout.receivePayment('p', 'o');
    expect(await checkout.outcome()).toEqual([PAID, 0]);
  });

  test('a payment after the deadline is refunded', async () => {
    const checkout = await placed();
    await passTime(checkout, DAY);
    await drained(checkout);
    await checkout.receivePayment('p', 'o');
    expect(await checkout.outcome()).toEqual([LATE, 1]);
  });

  test.each([
    ['apply-payments', PAID, 0],
    ['payment-deadline', LATE, 1],
  ])(
    'with both running at once, and %s first, the other gives way',
    async (first, story, refunds) => {
      const checkout = await placed();
      const { orders } = checkout;
      const get = orders.get.bind(orders);
      const [both, firstDone] = [latch(), latch()];
      const begun: unknown[] = [];
      checkout.uow.lifecycle.on('begin', ({ name }) => name && begun.push(name));
      checkout.uow.lifecycle.on('commit', ({ name }) => name === first && firstDone.open());
      vi.spyOn(orders, 'get').mockImplementation(async (id, options) => {
        if (!options) return get(id, options);
        const name = begun.at(-1);
        if (begun.length === 2) both.open();
        await (name === first ? both : firstDone).opened;
        return get(id, options);
      });
      await checkout.receivePayment('p', 'o');
      await passTime(checkout, DAY);
      const [got, calls] = await checkout.outcome();
      expect([(got as string[]).sort(), calls]).toEqual([story.toSorted(), refunds]);
    },
  );
});

test.each([
  ['in time', PAID],
  ['late', LATE],
])(
  'a payment that is %s ends the same with a kill after every step',
  async (payment, story) => {
    const folder = scratchFolder();
    let kills = 0;
    for (; kills < 10; kills++) {
      const args = [bundled('test/examples/checkout-program.ts'), folder, payment];
      const program = new Program(args);
      onTestFinished(async () => {
        await program.kill();
      });
      const { signal, code, stderr } = await program.ended;
      expect(stderr).toBe('');
      if (signal === null && code === 0) break;
    }
    expect(await storyOf(sqlite(`${folder}/shop.db`))).toEqual(story);
    const requests =
      story === LATE ? readFileSync(`${folder}/bank`, 'utf8').trim().split('\n') : [];
    expect([kills, new Set(requests).size]).toEqual(story === LATE ? [6, 1] : [3, 0]);
  },
  180_000,
);

test('the demo pays one order, and refunds the late payment of another', async () => {
  const { code, stdout, stderr } = await startExample('checkout/demo.ts').ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/(?<=: )\w+/g)).toEqual([...PAID, ...LATE]);
  expect(stdout).toContain('the bank pays payment-2 back');
});
