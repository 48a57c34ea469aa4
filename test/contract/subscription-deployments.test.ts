import { copyLog, createUnitOfWork, InvalidArgumentError, UnreadableEventError } from 'aftercommit';
import { memory } from 'aftercommit/testing';
import { describe, expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { BEGINNING, dealtOut, eventually, NO_RETRY } from '../support/subscriptions.js';
import { deploy, ids, lister, only } from '../support/versions.js';

const CLEAN = { backlog: 0, parked: [] };
const UPCAST = { A: { upcasters: [(data: number) => data + 1] } };
const RENAMED = { B: { renamedFrom: ['A'] } };

onStores({}, (harness) => {
  describe.each([false, true])('transactional: %s', (transactional) => {
    const taking = (...types: string[]) => ({ ...NO_RETRY, transactional, types });

    test.each(['old', 'new'])(
      'while old and new code run, all events of an added type come in order (%s started first)',
      async (first) => {
        const [old, next] = [deploy(harness), deploy(harness)];
        const { seen, handle } = lister();
        const starts = [
          () => old.uow.subscribe('s', handle, taking('A')),
          () => next.uow.subscribe('s', handle, taking('A', 'B')),
        ];
        for (const start of first === 'old' ? starts : starts.toReversed())
          await start().caughtUp();
        const all = await next.commit(ids(100), 'B', 'A', 'B');
        await eventually(() => expect(seen).toEqual(all));
        await eventually(async () =>
          expect(await old.uow.subscriptions.status()).toMatchObject([CLEAN]),
        );
        expect([...old.errors, ...next.errors]).toEqual([]);
      },
    );

    test('a rollback skips nothing: the events of the withdrawn type come when it is back', async () => {
      const { uow, commit } = deploy(harness);
      const { seen, handle } = lister();
      const run = async (...types: string[]) => {
        const subscription = uow.subscribe('s', handle, taking(...types));
        await subscription.caughtUp();
        expect(await subscription.status()).toMatchObject(CLEAN);
        await subscription.stop();
        return seen.splice(0).sort();
      };
      const before = await commit(ids(20), 'A', 'B', 'C');
      expect(await run('A')).toEqual(only('A', before));
      const during = await commit(ids(20), 'A', 'B');
      expect(await run('A', 'B')).toEqual(during.sort());
      const after = await commit(ids(20), 'B', 'A', 'C');
      expect(await run('A')).toEqual(only('A', after));
      expect(await run('A', 'B', 'C')).toEqual(only('B', after));
      expect(await run('*')).toEqual([]);
    });

    test('an event that is parked and then withdrawn holds up nothing, and comes once when it is back', async () => {
      const { uow, commit } = deploy(harness);
      const { seen, failing, handle } = lister('B');
      await commit(['t'], 'A', 'B', 'A', 'B', 'A');
      const broken = uow.subscribe('s', handle, taking('A', 'B'));
      await broken.caughtUp();
      await broken.stop();
      const rolledBack = uow.subscribe('s', handle, taking('A'));
      await rolledBack.caughtUp();
      expect(seen.splice(0)).toEqual(['t 1 A', 't 3 A', 't 5 A']);
      expect(await rolledBack.status()).toMatchObject(CLEAN);
      await commit(['t'], 'B', 'A');
      await rolledBack.caughtUp();
      await rolledBack.stop();

      const stillBroken = uow.subscribe('s', handle, taking('A', 'B'));
      await stillBroken.caughtUp();
      const status = await stillBroken.status();
      expect(status).toMatchObject({ backlog: 3, parked: [{ version: 2, type: 'B' }] });
      failing.clear();
      await stillBroken.skipParked(status.parked[0]!.eventId);
      await stillBroken.caughtUp();
      expect(seen).toEqual(['t 7 A', 't 4 B', 't 6 B']);
      expect(await stillBroken.status()).toMatchObject(CLEAN);
    });

    test('a late event that fails holds up its aggregate, and brings no handled version again', async () => {
      const { uow, commit } = deploy(harness);
      const { seen, failing, handle } = lister('B');
      for (const types of [['A', 'B'], ['A']]) {
        if (types.length === 1) await commit(['t'], 'B', 'A', 'B');
        const subscription = uow.subscribe('s', handle, taking(...types));
        await subscription.caughtUp();
        await subscription.stop();
      }
      const subscription = uow.subscribe('s', handle, taking('A', 'B'));
      await subscription.caughtUp();
      await commit(['t'], 'A');
      await subscription.caughtUp();
      failing.clear();
      expect(await subscription.retryParked()).toBe(1);
      await subscription.caughtUp();
      expect(seen).toEqual(['t 2 A', 't 1 B', 't 3 B', 't 4 A']);
    });
  });

  test('processes that each take a type of their own get all of theirs, and share the rest', async () => {
    const [old, next] = [deploy(harness), deploy(harness)];
    const [here, there] = [lister(), lister()];
    const options = { ...BEGINNING, transactional: true };
    const first = old.uow.subscribe('s', here.handle, { ...options, types: ['A', 'C'] });
    const second = next.uow.subscribe('s', there.handle, { ...options, types: ['A', 'B'] });
    await Promise.all([first.caughtUp(), second.caughtUp()]);
    const all = await next.commit(ids(20), 'A', 'B', 'C');
    await Promise.all([first.caughtUp(), second.caughtUp()]);
    expect([...here.seen, ...there.seen].sort()).toEqual(all.sort());
    expect([only('B', here.seen), only('C', there.seen)]).toEqual([[], []]);
  });

  test('an added type counts from the call of subscribe, while a busy old process goes on', async () => {
    const [old, next] = [deploy(harness), deploy(harness)];
    const { seen, handle } = lister();
    const [busy, release] = [latch(), latch()];
    await old.commit(['t'], 'A');
    const slow = () => (busy.open(), release.opened);
    old.uow.subscribe('s', slow, { ...BEGINNING, types: ['A'] });
    await busy.opened;
    const subscription = next.uow.subscribe('s', handle, { ...BEGINNING, types: ['A', 'B'] });
    const all = await next.commit(['t', 'u'], 'B');
    await dealtOut(subscription, 1, 63);
    release.open();
    await subscription.caughtUp();
    expect(seen.sort()).toEqual(all);
  });

  test('events under a new name are not lost when their writer is deployed before the subscriber', async () => {
    const [old, next] = [deploy(harness), deploy(harness, RENAMED)];
    const { seen, handle } = lister();
    const first = old.uow.subscribe('s', handle, { from: 'now', types: ['A'] });
    await old.commit(['t'], 'A');
    await first.caughtUp();
    await next.commit(['t', 'u'], 'B');
    await first.caughtUp();
    await first.stop();
    await next.uow.subscribe('s', handle, { from: 'now', types: ['B'] }).caughtUp();
    expect(seen).toEqual(['t 1 A', 't 2 B', 'u 1 B']);
  });

  test.each(['is still running', 'has stopped'])(
    'new code handles the newer schema version that old code, which %s, has parked',
    async (state) => {
      const [old, next] = [deploy(harness), deploy(harness, UPCAST)];
      const { seen, handle } = lister();
      const first = old.uow.subscribe('s', handle, BEGINNING);
      const all = await next.commit(ids(20), 'A', 'B');
      await first.caughtUp();
      expect(old.errors).toEqual(Array(20).fill(expect.any(UnreadableEventError)));
      if (state === 'has stopped') await first.stop();
      const second = next.uow.subscribe('s', handle, BEGINNING);
      await second.caughtUp();
      expect(seen.toSorted()).toEqual(all.sort());
      all.push(...(await next.commit(ids(20), 'A')));
      await second.caughtUp();
      expect(seen.sort()).toEqual(all.sort());
      expect(await second.status()).toMatchObject(CLEAN);
      expect(next.errors).toEqual([]);
    },
  );

  test('a failure is tried again by code with other definitions for its class, and by no other', async () => {
    const { seen, failing, handle } = lister('B');
    await deploy(harness, RENAMED).commit(['t'], 'B');
    for (const events of [{}, {}, RENAMED]) {
      expect(seen).toEqual([]);
      const subscription = deploy(harness, events).uow.subscribe('s', handle, NO_RETRY);
      await subscription.caughtUp();
      await subscription.stop();
      failing.clear();
    }
    expect(seen).toEqual(['t 1 B']);
  });

  test('a change of the other options, under way, loses and repeats nothing', async () => {
    const [old, next] = [deploy(harness), deploy(harness)];
    const { seen, handle } = lister();
    const first = old.uow.subscribe('s', handle, { ...BEGINNING, lease: 20_000 });
    const all = await old.commit(ids(30), 'A');
    const changed = { from: 'now', transactional: true, lease: 5000, timeout: 60_000 } as const;
    await first.caughtUp();
    const second = next.uow.subscribe('s', handle, changed);
    all.push(...(await old.commit(ids(30), 'A')));
    await dealtOut(second, 32, 32);
    await second.stop();
    all.push(...(await old.commit(ids(30), 'A')));
    await first.caughtUp();
    expect(seen.sort()).toEqual(all.sort());
  });

  test('replay, copyLog and delete take in the progress of each list of types', async () => {
    const { uow, commit } = deploy(harness);
    const { seen, handle } = lister();
    const wide = { ...BEGINNING, types: ['A', 'B'] };
    await uow.subscribe('s', handle, wide).stop();
    await commit(['t'], 'A', 'B');
    const narrow = uow.subscribe('s', handle, { ...BEGINNING, types: ['A'] });
    await narrow.caughtUp();
    await narrow.stop();

    const store = memory();
    await copyLog(harness.store(), store);
    await copyLog(harness.store(), store);
    await using copy = createUnitOfWork({ store });
    await copy.subscribe('s', handle, wide).caughtUp();
    expect(seen.splice(0)).toEqual(['t 1 A', 't 2 B']);

    const subscription = uow.subscribe('s', handle, wide);
    await subscription.replay({ reset: () => seen.splice(0) });
    expect(seen).toEqual(['t 1 A', 't 2 B']);
    await subscription.stop();
    await uow.subscriptions.delete('s');
    for (const table of harness.can.sql ? ['partitions', 'holds'] : [])
      expect(
        await harness.database.query(`select * from aftercommit_subscription_${table}`),
      ).toEqual([]);
  });

  test('a class that is left out of `aggregates` is reported once, and its events still come', async () => {
    await deploy(harness).commit(['t'], 'A');
    await deploy(harness, UPCAST).commit(['t', 'u'], 'A');
    const { uow, errors } = harness.open();
    const { seen, handle } = lister();
    await uow.subscribe('s', handle, BEGINNING).caughtUp();
    expect(seen).toEqual(['t 1 A', 't 2 A', 'u 1 A']);
    const [report, ...more] = errors.splice(0);
    expect(more).toEqual([]);
    expect(report?.error).toBeInstanceOf(InvalidArgumentError);
    expect(String(report?.error)).toMatch(/"thing" is not in `aggregates`/);
  });
});
