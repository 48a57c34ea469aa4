import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { EventRow } from '../../src/infra/stores/records.js';
import { Counter } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import {
  BEGINNING,
  dealtOut,
  eventually,
  NO_RETRY,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';
import { type Call, watchedStore } from '../support/watched-store.js';

const MB = 1024 * 1024;

function openCounting(harness: Harness) {
  const calls: Call[] = [];
  const store = watchedStore(harness.store(), (call, proceed) => (calls.push(call), proceed()));
  return { ...harness.open({ store }), calls };
}

onStores({}, (harness) => {
  test('twenty subscriptions poll as one, and store nothing for events that they do not take', async () => {
    const { uow, add, calls } = openCounting(harness);
    const names = Array.from({ length: 20 }, (_, index) => `s${index}`);
    const options = { ...BEGINNING, types: ['Noted'] } as const;
    const all = names.map((name) => uow.subscribe(name, () => undefined, options));
    await add('a', 1);
    await Promise.all(all.map((each) => each.caughtUp()));
    await eventually(async () => {
      calls.length = 0;
      await sleep(300);
      expect(calls.filter(({ table }) => table === 'partitions')).toEqual([]);
    });

    // A slow machine only lowers these rates.
    calls.length = 0;
    const startedAt = performance.now();
    for (let count = 0; count < 10; count++) await add('a', 1).then(() => sleep(200));
    expect(calls.length / ((performance.now() - startedAt) / 1000)).toBeLessThan(30);
    expect(calls.filter(({ table }) => table === 'partitions')).toEqual([]);
  });

  test('caughtUp does not wait for another process to store what it has only passed over', async () => {
    const [a, b] = [harness.open(), harness.open()];
    const options = { ...BEGINNING, types: ['Noted'] } as const;
    await a.uow.subscribe('s', () => undefined, options).caughtUp();
    const subscription = b.uow.subscribe('s', () => undefined, options);
    await dealtOut(subscription, 32, 32);
    await a.add('a', 1);
    await expect(subscription.caughtUp({ timeout: 30_000 })).resolves.toBeUndefined();
  });

  test('status is a few queries, however many subscriptions and parked events there are', async () => {
    const app = harness.open();
    await seed(app, 40, 2);
    const fail = () => Promise.reject(new Error('no'));
    await app.uow.subscribe('parking', fail, NO_RETRY).caughtUp();
    expect(takeErrors(app)).toHaveLength(40);
    for (const name of 'abcdefghij') await app.uow.subscribe(name, () => 0, { from: 'now' }).stop();
    await app.add('z', 1);
    await app.uow.close();
    app.errors.length = 0;

    const { uow, calls } = openCounting(harness);
    const statuses = await uow.subscriptions.status();
    expect(statuses.map(({ backlog }) => backlog)).toEqual([...Array<number>(10).fill(1), 81]);
    expect(statuses.at(-1)?.parked.length).toBeGreaterThanOrEqual(40);
    expect(calls.length).toBeLessThanOrEqual(8);
  });

  test('large events behind small ones are read, and kept waiting, a few megabytes at a time', async () => {
    const writer = harness.open();
    await seed(writer, 20, 100);
    for (let index = 0; index < 30; index++) {
      const counter = new Counter(`large${index}-`);
      counter.note('x'.repeat(MB));
      await writer.uow.run(() => writer.counters.add(counter));
    }
    let [largestAnswer, waiting, mostWaiting] = [0, 0, 0];
    const store = watchedStore(harness.store(), async ({ method, table }, proceed) => {
      const answer = await proceed();
      if (method !== 'select' || table !== 'events') return answer;
      const sizes = (answer as EventRow[]).map(({ data }) => data.length);
      largestAnswer = Math.max(
        largestAnswer,
        sizes.reduce((sum, size) => sum + size, 0),
      );
      waiting += sizes.filter((size) => size > MB).length;
      mostWaiting = Math.max(mostWaiting, waiting);
      if (waiting >= 16) full.open();
      return answer;
    });
    const full = latch();
    const { uow } = harness.open({ store });
    const { seen, handle } = recorder();
    const subscription = uow.subscribe(
      's',
      async (event) => {
        handle(event);
        if (event.type !== 'Noted') return;
        await full.opened;
        expect((event.data as string).length).toBe(MB);
        waiting--;
      },
      BEGINNING,
    );
    await subscription.caughtUp();
    expect(seen).toHaveLength(2030);
    expect(mostWaiting).toBeLessThanOrEqual(20);
    let count = 0;
    for await (const { position } of uow.readLog()) count = position;
    expect(count).toBe(2030);
    expect(largestAnswer).toBeLessThan(5 * MB);
  });
});
