import { LockTimeoutError } from 'aftercommit';
import { expect, test } from 'vitest';
import { FairQueue } from '../../src/infra/support/fair-queue.js';
import { Semaphore } from '../../src/infra/support/semaphore.js';

test('callers get every other turn, and parties share the rest', () => {
  const queue = new FairQueue<string>();
  const [a, b] = [{}, {}];
  for (const item of ['1', '2', '3']) queue.push(item);
  for (const item of ['a1', 'a2', 'a3', 'a4']) queue.push(item, a);
  queue.push('b1', b);
  const order = Array.from({ length: 9 }, () => queue.shift());
  expect(order).toEqual(['a1', '1', 'b1', '2', 'a2', '3', 'a3', 'a4', undefined]);
});

test('when no permit moves, the waiters of every party give up, and none is handed one later', async () => {
  const semaphore = new Semaphore(1, 5, 'a connection');
  expect(semaphore.acquire()).toBeUndefined();
  const waits = [undefined, {}, {}].map(async (party) => semaphore.acquire(party));
  const refused = { reason: expect.any(LockTimeoutError) as unknown };
  expect(await Promise.allSettled(waits)).toMatchObject([refused, refused, refused]);
  semaphore.release();
  expect(semaphore.acquire({})).toBeUndefined();
});
