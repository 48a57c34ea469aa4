import { ConcurrencyError } from 'aftercommit';
import { expect } from 'vitest';
import { Cart, Counter } from './domain.js';
import type { App } from './harness.js';
import { rejection } from './latch.js';

/** Goes once through each kind of statement that the library sends, and checks what comes back. */
export async function exercise({ uow, counters, carts, add, errors }: App): Promise<void> {
  const id = 'Zoë 🛒';
  const data = { at: new Date(0), text: '🛒 \\ \' "' };
  await Promise.all([add(id, 1, 2), add('other', 1)]);
  const noted = async (): Promise<string> => {
    (await counters.get(id, { lock: true })).note(data);
    return 'first';
  };
  await uow.run(noted, { idempotencyKey: id });
  expect(await uow.run(() => 'second', { idempotencyKey: id })).toBe('first');
  expect((await counters.get(id)).state).toEqual({ total: 3 });
  const conflict = await rejection(uow.run(() => counters.add(Counter.with(id, 1))));
  expect(conflict).toBeInstanceOf(ConcurrencyError);
  expect(conflict).toMatchObject({ actualVersion: 3 });

  await uow.run(() => carts.add(new Cart('1')));
  await uow.run(async () => (await carts.get('1')).setLine('tea', 2));

  const delivered: unknown[] = [];
  const subscription = uow.subscribe(
    'all',
    (event, { attempt }) => {
      if (event.aggregateId !== id) return;
      if (event.version === 2 && attempt === 1) throw new Error('once');
      delivered.push([event.version, event.data]);
    },
    { from: 'beginning', transactional: true, retry: { delay: 1 } },
  );
  await subscription.caughtUp();
  expect(delivered).toEqual([
    [1, { amount: 1 }],
    [2, { amount: 2 }],
    [3, data],
  ]);
  expect(errors.splice(0)).toMatchObject([{ error: { message: 'once' } }]);
  expect(await subscription.status()).toMatchObject({ name: 'all', backlog: 0, parked: [] });
  await subscription.stop();
}
