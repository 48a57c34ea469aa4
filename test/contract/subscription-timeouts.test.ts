import { DeliveryTimeoutError, InvalidArgumentError, type RecordedEvent } from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { Cart } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { forever, latch, rejection } from '../support/latch.js';
import {
  BEGINNING,
  dealtOut,
  eventually,
  label,
  NO_RETRY,
  project,
  projected,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';

const TIMED_OUT = expect.any(DeliveryTimeoutError) as unknown;

onStores({}, (harness) => {
  describe.each([false, true])('transactional: %s', (transactional) => {
    test('a handler that outlasts `timeout` is aborted, uses attempts and is parked', async () => {
      const app = harness.open();
      await app.add('a', 1, 1);
      await app.add('b', 1);
      const { seen, handle } = recorder();
      const signals: AbortSignal[] = [];
      const subscription = app.uow.subscribe(
        's',
        (event, { signal }) =>
          label(event) === 'a1' ? (signals.push(signal), forever) : handle(event),
        { ...BEGINNING, transactional, timeout: 500, retry: { attempts: 2, delay: 1 } },
      );
      await subscription.caughtUp();
      expect(seen).toEqual(['b1']);
      expect(signals.map(({ reason }) => reason as unknown)).toEqual([TIMED_OUT, TIMED_OUT]);
      expect(takeErrors(app)).toEqual([TIMED_OUT, TIMED_OUT]);
      const { parked } = await subscription.status();
      expect(parked).toMatchObject([{ aggregateId: 'a', attempts: 2 }]);
      expect(parked[0]!.error).toMatch(/^DeliveryTimeoutError: .*timeout of 500 ms/);
    });
  });

  test('without `timeout`, onError and the status of any process tell of a stuck handler', async () => {
    const [app, operator] = [harness.open(), harness.open()];
    await app.add('a', 1);
    const release = latch();
    const subscription = app.uow.subscribe('s', () => release.opened, { ...BEGINNING, lease: 300 });
    const [{ id }] = (await app.counters.history('a')) as [RecordedEvent];
    const stuck = async () => (await operator.uow.subscriptions.status())[0]?.stuck;
    await eventually(async () =>
      expect(await stuck()).toMatchObject([{ eventId: id, version: 1 }]),
    );
    expect(app.errors.splice(0)).toMatchObject([{ error: TIMED_OUT, context: { event: { id } } }]);
    release.open();
    await subscription.caughtUp();
    await eventually(async () => expect(await stuck()).toEqual([]));
  });

  test('a stuck handler shows in its own process though it holds the write lock', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const release = latch();
    const subscription = app.uow.subscribe(
      's',
      () => app.counters.get('a', { lock: true }).then(() => release.opened),
      { ...BEGINNING, transactional: true, lease: 300 },
    );
    await eventually(() => expect(app.errors).toHaveLength(1));
    expect((await subscription.status()).stuck).toMatchObject([{ aggregateId: 'a' }]);
    release.open();
    expect(takeErrors(app)).toEqual([TIMED_OUT]);
  });

  test('a process whose only handler is stuck leaves its other partitions to the others', async () => {
    const [a, b] = [harness.open(), harness.open()];
    const options = { ...BEGINNING, lease: 1000 };
    const { seen, handle } = recorder();
    const hanging = latch();
    await a.add('stuck', 1);
    const first = a.uow.subscribe('s', () => (hanging.open(), forever), options);
    await hanging.opened;
    const second = b.uow.subscribe('s', handle, options);
    const all = await seed(b, 10, 1);
    await dealtOut(second, 1, 63);
    await eventually(() => expect(seen.toSorted()).toEqual(all));
    await first.stop({ timeout: 0 });
    await second.stop();
    expect(takeErrors(a)).toEqual([TIMED_OUT]);
  });

  test.each([undefined, 30_000])(
    'a change to a mapped aggregate outside a unit is reported, and is no failure (timeout: %s)',
    async (timeout) => {
      const app = harness.open();
      await app.uow.run(() => app.carts.add(new Cart('1')));
      await app.add('a', 1);
      const change = async () => (await app.carts.get('1')).giveTo('lost');
      const subscription = app.uow.subscribe('s', change, { ...NO_RETRY, timeout });
      await subscription.caughtUp();
      expect(String(takeErrors(app))).toMatch(
        /cart "1" was loaded outside a unit and then changed/,
      );
      expect((await subscription.status()).parked).toEqual([]);
    },
  );

  test('caughtUp gives up at its timeout or signal, and the subscription goes on', async () => {
    const { uow, add } = harness.open();
    await add('a', 1);
    const release = latch();
    const subscription = uow.subscribe('s', () => release.opened, BEGINNING);
    const error = await rejection(subscription.caughtUp({ timeout: 20 }));
    expect(error).toEqual(TIMED_OUT);
    expect(String(error)).toContain('"s" had not caught up after 20 ms');
    const abort = new AbortController();
    const waiting = rejection(subscription.caughtUp({ signal: abort.signal }));
    abort.abort('enough');
    expect(await waiting).toBe('enough');
    expect(await rejection(subscription.caughtUp({ signal: abort.signal }))).toBe('enough');
    release.open();
    await subscription.caughtUp({ timeout: 30_000 });
  });

  test('bad timeouts and signals are refused', async () => {
    const { uow } = harness.open();
    const subscription = uow.subscribe('s', () => undefined, BEGINNING);
    for (const bad of [{ timeout: -1 }, { timeout: '5' }, { signal: {} }, { timout: 5 }, null])
      await expect(subscription.caughtUp(bad as never)).rejects.toThrow(InvalidArgumentError);
    for (const timeout of [0, NaN, Infinity])
      expect(() => uow.subscribe('t', () => 0, { ...BEGINNING, timeout })).toThrow(
        /`timeout` must/,
      );
  });
});

onStores({ sql: true }, (harness) => {
  test('a handler that timed out is rolled back, and can write nothing when it wakes', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const [wake, woken] = [latch(), latch<unknown[]>()];
    const subscription = app.uow.subscribe(
      's',
      async (event, { attempt }) => {
        await project(app, event);
        if (attempt > 1) return;
        await wake.opened;
        const tries = [project(app, event), app.uow.run(() => project(app, event))];
        woken.open(await Promise.allSettled(tries));
      },
      { ...BEGINNING, transactional: true, timeout: 1000, retry: { delay: 1 } },
    );
    await subscription.caughtUp();
    wake.open();
    expect(await woken.opened).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }]);
    expect(await projected(harness)).toEqual(['a1']);
    expect(takeErrors(app)).toEqual([TIMED_OUT]);
  });
});
