import { ClosedError, type RecordedEvent, type Subscription } from 'aftercommit';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { type App, onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import {
  BEGINNING,
  byAggregate,
  eventually,
  label,
  NO_RETRY,
  project,
  projected,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';

const AN_HOUR = 3_600_000;

/** Waits until the partitions are dealt out like this, and gives the owners' ids. */
function shared(subscription: Subscription, ...shares: number[]): Promise<string[]> {
  return eventually(async () => {
    const { owners } = await subscription.status();
    expect(owners.map(({ partitions }) => partitions)).toEqual(shares);
    return owners.map(({ id }) => id);
  });
}

onStores({}, (harness) => {
  test('processes share the aggregates, and a clean stop hands over at once', async () => {
    const [a, b] = [harness.open(), harness.open()];
    const [here, there] = [recorder(), recorder()];
    const options = { ...BEGINNING, lease: AN_HOUR };
    const first = a.uow.subscribe('s', here.handle, options);
    const second = b.uow.subscribe('s', there.handle, options);
    await shared(first, 32, 32);
    const all = await seed(a, 20, 3);
    await first.caughtUp();
    expect(byAggregate([...here.seen, ...there.seen])).toEqual(all);
    expect(Math.min(here.seen.length, there.seen.length)).toBeGreaterThan(0);

    await first.stop();
    there.seen.length = 0;
    const later = await seed(a, 20, 1, 'd');
    await second.caughtUp();
    expect(byAggregate(there.seen)).toEqual(later);
    await shared(second, 64);
  });

  test('a newcomer does not get an aggregate while its handler is running', async () => {
    const [a, b] = [harness.open(), harness.open()];
    const all = await seed(a, 12, 2);
    const [busy, release] = [latch(), latch()];
    const { seen, handle } = recorder();
    let running = 0;
    const slow = async (event: RecordedEvent) => {
      if (++running === 12) busy.open();
      await release.opened;
      handle(event);
    };
    const first = a.uow.subscribe('s', slow, { ...BEGINNING, concurrency: 12 });
    await busy.opened;
    const second = b.uow.subscribe('s', handle, BEGINNING);
    const stopped = first.stop({ timeout: AN_HOUR });
    await eventually(async () => {
      const { owners } = await second.status();
      expect(Math.max(...owners.map(({ partitions }) => partitions))).toBeLessThan(64);
      expect(Math.min(...owners.map(({ partitions }) => partitions))).toBeLessThanOrEqual(12);
    });
    const later = await seed(b, 12, 1, 'd');
    await eventually(() => expect(seen).not.toEqual([]));
    expect(seen.filter((each) => each.startsWith('c'))).toEqual([]);
    release.open();
    await stopped;
    await second.caughtUp();
    // What was handled behind a waiting event of its partition comes again.
    expect(byAggregate([...new Set(seen)])).toEqual([...all, ...later]);
  });

  test('a slow handler keeps its lease, though its transaction holds all that the store has', async () => {
    const lease = 1000;
    const storeOptions = harness.can.server ? { poolSize: 1 } : {};
    const [a, b] = [harness.open({ storeOptions }), harness.open()];
    const options = { ...BEGINNING, transactional: true, lease };
    const calls: string[] = [];
    const slow = (app: App) => async (event: RecordedEvent) => {
      calls.push(label(event));
      await app.counters.get('a', { lock: true });
      if (event.version === 1) await sleep(lease * 1.5);
    };
    const subscription = a.uow.subscribe('s', slow(a), options);
    const other = b.uow.subscribe('s', slow(b), options);
    const owners = await shared(other, 32, 32);
    await b.add('a', 1, 1);
    await subscription.caughtUp();
    await sleep(lease / 2);
    expect(calls).toEqual(['a1', 'a2']);
    expect(await shared(other, 32, 32)).toEqual(owners);
  });

  test('replay resets, frees parked events, delivers the whole log and reports progress', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const { seen, failing, handle } = recorder('b1');
    const subscription = app.uow.subscribe('s', handle, { ...NO_RETRY, from: 'now' });
    await app.add('b', 1, 1);
    await app.add('a', 1);
    await subscription.caughtUp();
    expect(takeErrors(app)).toHaveLength(1);
    failing.clear();
    const reports: unknown[] = [];
    await subscription.replay({
      reset: () => seen.push('reset'),
      onProgress: (progress) => reports.push(progress),
    });
    expect(seen).toEqual(['a2', 'reset', 'a1', 'b1', 'b2', 'a2']);
    expect(reports.at(-1)).toEqual({ done: 4, total: 4 });
    expect(await subscription.status()).toMatchObject({ backlog: 0, parked: [] });
  });

  test('a replay whose reset fails or is stopped rewinds nothing, and leaves no owner behind', async () => {
    const { uow, add } = harness.open();
    await add('a', 1);
    const { seen, handle } = recorder();
    const subscription = uow.subscribe('s', handle, BEGINNING);
    await subscription.caughtUp();
    const failure = new Error('cannot reset');
    const reset = () => Promise.reject(failure);
    expect(await rejection(subscription.replay({ reset }))).toBe(failure);
    await add('a', 1);
    await subscription.caughtUp();
    expect(seen).toEqual(['a1', 'a2']);

    await expect(subscription.replay({ reset: () => subscription.stop() })).rejects.toThrow(
      ClosedError,
    );
    expect(await subscription.status()).toMatchObject({ backlog: 0, owners: [] });
  });

  test("replay waits for another process's running handler before it resets", async () => {
    const [a, b] = [harness.open(), harness.open()];
    await a.add('a', 1);
    const [started, release] = [latch(), latch()];
    const { seen, handle } = recorder();
    const slow = async (event: RecordedEvent) => {
      started.open();
      await release.opened;
      handle(event);
    };
    b.uow.subscribe('s', slow, BEGINNING);
    await started.opened;
    const subscription = a.uow.subscribe('s', handle, BEGINNING);
    const replayed = subscription.replay({ reset: () => seen.push('reset') });
    await eventually(async () => {
      const { owners } = await subscription.status();
      expect(owners.map(({ partitions }) => partitions).sort()).toEqual([0, 1]);
    });
    release.open();
    await replayed;
    expect(seen).toEqual(['a1', 'reset', 'a1']);
  });
});

onStores({ server: true }, (harness) => {
  test('a process that lost its lease cannot commit behind the reset of a replay', async () => {
    const [a, b] = [harness.open(), harness.open()];
    await a.add('a', 1);
    const options = { ...BEGINNING, transactional: true, lease: 1000 };
    const [written, release, ended] = [latch(), latch(), latch<unknown>()];
    const late = b.uow.subscribe(
      's',
      async (event) => {
        await project(b, event);
        b.uow.register({ afterCompletion: ended.open });
        written.open();
        await release.opened;
      },
      options,
    );
    await written.opened;
    await late.stop({ timeout: 0 });
    const reset = async () => {
      const deleted = Promise.resolve(a.uow.db.delete(harness.schema.notes));
      // Some servers make it wait for the uncommitted row.
      await Promise.race([deleted, sleep(300)]);
      release.open();
      await Promise.all([deleted, ended.opened]);
    };
    await a.uow.subscribe('s', (event) => project(a, event), options).replay({ reset });
    expect(await projected(harness)).toEqual(['a1']);
  });
});

onStores({ sql: true }, (harness) => {
  test('a read model stays exact while processes join, fail, replay and leave under load', async () => {
    const writer = harness.open();
    const all = await seed(writer, 12, 6);
    const options = { ...BEGINNING, transactional: true, concurrency: 3, retry: { delay: 1 } };
    const join = () => {
      const app = harness.open();
      const subscription = app.uow.subscribe(
        's',
        async (event, { attempt }) => {
          await project(app, event);
          if (attempt === 1 && event.version === 3) throw new Error('flaky');
        },
        options,
      );
      const replay = () =>
        subscription.replay({ reset: () => app.uow.db.delete(harness.schema.notes) });
      return { app, subscription, replay };
    };
    const [a, b] = [join(), join()];
    await eventually(async () => expect(await projected(harness)).not.toEqual([]));
    const c = join();
    const [later] = await Promise.all([
      seed(writer, 8, 4, 'd'),
      a.replay(),
      b.replay(),
      sleep(100).then(() => c.subscription.stop()),
    ]);
    await b.subscription.caughtUp();
    expect(byAggregate(await projected(harness))).toEqual([...all, ...later]);
    for (const { app } of [a, b, c])
      for (const error of takeErrors(app)) expect(error).toEqual(new Error('flaky'));
  });

  test('a name that is deleted under a silent process starts again where its `from` says', async () => {
    const { uow, add } = harness.open();
    await add('old', 1);
    const { seen, handle } = recorder();
    await uow.subscribe('s', handle, { from: 'now' }).stop();
    const subscription = uow.subscribe('s', handle, { from: 'now', lease: 1000 });
    const [before] = await shared(subscription, 64);
    for (const table of ['subscription_workers', 'subscription_partitions'])
      await harness.database.query(`delete from aftercommit_${table}`);
    await eventually(async () => expect(await shared(subscription, 64)).not.toEqual([before]));
    await add('a', 1);
    await subscription.caughtUp();
    expect(seen).toEqual(['a1']);
  });
});
