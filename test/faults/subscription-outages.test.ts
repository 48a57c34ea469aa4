import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionLostError, LockTimeoutError, type RecordedEvent } from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { connectionLost, FaultyStore } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { forever, latch } from '../support/latch.js';
import {
  BEGINNING,
  byAggregate,
  dealtOut,
  eventually,
  label,
  NO_RETRY,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';
import { type Call, watchedStore } from '../support/watched-store.js';

const lease = 1000;
const HUNG: Record<string, (call: Call) => boolean> = {
  poll: ({ method }) => method === 'head',
  read: ({ method, table }) => method === 'select' && table === 'events',
  save: ({ method, table }) => method === 'update' && table === 'partitions',
  renewal: ({ method, table }) => method === 'update' && table === 'workers',
};

onStores({}, (harness) => {
  test.each(Object.keys(HUNG))('a process whose %s never answers loses its share', async (what) => {
    let broken = false;
    const store = watchedStore(harness.store(), (call, proceed) =>
      broken && HUNG[what]!(call) ? forever : proceed(),
    );
    const [sick, well] = [harness.open({ store }), harness.open()];
    const { seen, handle } = recorder();
    sick.uow.subscribe('s', handle, { ...BEGINNING, lease });
    const subscription = well.uow.subscribe('s', handle, { ...BEGINNING, lease });
    await dealtOut(subscription, 32, 32);
    broken = true;
    const all = await seed(well, 20, 1);
    await eventually(async () => {
      const { owners, backlog } = await subscription.status();
      expect(owners.map(({ partitions }) => partitions)).toContain(64);
      expect(backlog).toBe(0);
    });
    expect(byAggregate([...new Set(seen)])).toEqual(all);
  });

  test('a process that cannot reach the database for its handlers loses its share, and no attempt', async () => {
    const faulty = new FaultyStore(harness.store());
    const [sick, well] = [harness.open({ store: faulty.store }), harness.open()];
    const options = { ...NO_RETRY, transactional: true, lease };
    sick.uow.subscribe('s', () => undefined, options);
    const subscription = well.uow.subscribe('s', () => undefined, options);
    await dealtOut(subscription, 32, 32);
    faulty.onPoint = (point) => point === 'begin' && connectionLost();
    await seed(well, 20, 1);
    await subscription.caughtUp({ timeout: 30_000 });
    expect(await subscription.status()).toMatchObject({ backlog: 0, parked: [] });
    await sick.uow.close();
    for (const error of takeErrors(sick)) expect(error).toBeInstanceOf(ConnectionLostError);
  });

  test('a renewal that waited for a lock is repeated before the process looks at the others', async () => {
    const order: string[] = [];
    let stall = false;
    const store = watchedStore(harness.store(), async ({ method, table }, proceed) => {
      if (table !== 'workers') return proceed();
      if (order.length > 0) order.push(method);
      if (stall && method === 'update') {
        stall = false;
        await sleep(lease);
        order.push('waited');
      }
      return proceed();
    });
    const subscription = harness
      .open({ store })
      .uow.subscribe('s', () => 0, { ...BEGINNING, lease });
    await dealtOut(subscription, 64);
    stall = true;
    await eventually(() => expect(order.length).toBeGreaterThan(1));
    // What it stored had run out by then, and it would have been evicted for it.
    expect(order.slice(0, 2)).toEqual(['waited', 'update']);
  });

  test('after an outage that outlasts all leases, the first process back gives the others a moment', async () => {
    const long = 2000;
    const [down, outage, firstIsBack] = [latch(), latch(), latch()];
    let state: 'up' | 'failing' | 'down' = 'up';
    let dealing = false;
    let renewedAt = Infinity;
    const evictions: number[] = [];
    const first = watchedStore(harness.store(), async ({ method, table }, proceed) => {
      // At the worst moment: it deals the partitions anew, and asks the time to judge the others by.
      dealing ||= state === 'failing' && method === 'select' && table === 'partitions';
      if (state === 'failing' && dealing && method === 'now') {
        state = 'down';
        down.open();
      }
      if (state === 'down') await outage.opened;
      if (state === 'down' && table === 'workers' && method === 'update')
        renewedAt = Math.min(renewedAt, performance.now());
      if (state === 'down' && table === 'workers' && method === 'delete')
        evictions.push(performance.now() - renewedAt);
      if (evictions.length > 0) firstIsBack.open();
      return proceed();
    });
    const second = watchedStore(harness.store(), async (_call, proceed) => {
      if (state === 'down') await firstIsBack.opened;
      return proceed();
    });
    const join = (store: typeof first) =>
      harness.open({ store }).uow.subscribe('s', () => 0, { ...BEGINNING, lease: long });
    join(first);
    await dealtOut(join(second), 32, 32);
    state = 'failing';
    join(second);
    await down.opened;
    await sleep(long * 1.2);
    outage.open();
    await firstIsBack.opened;
    expect(evictions[0]).toBeGreaterThanOrEqual(long / 10);
  });

  test('a follower of the log ends quietly when close cuts its poll short', async () => {
    const [asked, cut] = [latch(), latch()];
    const store = watchedStore(
      harness.store(),
      () => (asked.open(), cut.opened.then(connectionLost)),
    );
    const { uow } = harness.open({ store });
    const next = uow.readLog({ follow: true })[Symbol.asyncIterator]().next();
    await asked.opened;
    await uow.close();
    cut.open();
    expect(await next).toEqual({ done: true, value: undefined });
  });

  describe('while the database is well', () => {
    test('an event that always loses its connection uses attempts and is parked', async () => {
      const app = harness.open();
      await app.add('a', 1);
      await app.add('b', 1);
      const { seen, handle } = recorder();
      const subscription = app.uow.subscribe(
        's',
        (event) => (label(event) === 'a1' ? connectionLost() : handle(event)),
        { ...BEGINNING, retry: { attempts: 2, delay: 1 } },
      );
      await subscription.caughtUp({ timeout: 30_000 });
      expect(seen).toEqual(['b1']);
      expect((await subscription.status()).parked).toMatchObject([
        { aggregateId: 'a', attempts: 2 },
      ]);
      for (const error of takeErrors(app)) expect(error).toBeInstanceOf(ConnectionLostError);
    });

    test('an event that always meets a lock uses no attempt, and holds up only its aggregate', async () => {
      const app = harness.open();
      await app.add('a', 1, 1);
      await app.add('b', 1);
      const { seen, handle } = recorder();
      let locked = true;
      const attempts = new Set<number>();
      const handler = (event: RecordedEvent, { attempt }: { attempt: number }) => {
        attempts.add(attempt);
        if (locked && label(event) === 'a1') throw new LockTimeoutError('Injected.');
        handle(event);
      };
      const subscription = app.uow.subscribe('s', handler, NO_RETRY);
      await eventually(() => expect(seen).toEqual(['b1']));
      locked = false;
      await subscription.caughtUp();
      expect([seen, [...attempts]]).toEqual([['b1', 'a1', 'a2'], [1]]);
      for (const error of takeErrors(app)) expect(error).toBeInstanceOf(LockTimeoutError);
    });
  });
});
