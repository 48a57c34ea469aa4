// What a worker remembers is a cache: it is checked against the database before it counts.
import { setTimeout as sleep } from 'node:timers/promises';
import type { RecordedEvent } from 'aftercommit';
import { describe, expect, test, vi } from 'vitest';
import { connect } from '../../src/infra/stores/store.js';
import { type App, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import {
  BEGINNING,
  dealtOut,
  eventually,
  label,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

const POLL = { pollInterval: 20 };
type Handler = (event: RecordedEvent) => unknown;

const KINDS = {
  'a subscription': ({ uow }: App, handler: Handler, options: object) =>
    uow.subscribe('s', handler, { ...BEGINNING, ...options }),
  'a transactional subscription': ({ uow }: App, handler: Handler, options: object) =>
    uow.subscribe('s', handler, { ...BEGINNING, transactional: true, ...options }),
  'a projection': ({ uow }: App, handler: Handler, options: object) =>
    uow.projection('s', handler, options),
};

onStores({}, (harness) => {
  describe.each(Object.entries(KINDS))('%s', (_, start) => {
    test('gets the new data of an event that is redacted while it waits', async () => {
      const [app, other] = [harness.open(), harness.open()];
      await seed(other, 40, 1);
      await other.add('private', 7, 8);
      const [running, goOn] = [latch(), latch()];
      const got: unknown[] = [];
      const handler = async ({ aggregateId, data }: RecordedEvent) => {
        running.open();
        await goOn.opened;
        if (aggregateId === 'private') got.push(data);
      };
      const subscription = start(app, handler, POLL);
      await running.opened;
      await other.uow.run(() => other.counters.redact('private', () => ({ amount: 0 })));
      // The promise is for a handler that starts a poll later.
      await sleep(100);
      goOn.open();
      await subscription.caughtUp();
      expect(got).toEqual([{ amount: 0 }, { amount: 0 }]);
    });
  });

  test('a worker that is evicted during a slow rebalance takes its share under its new id', async () => {
    const options = { ...BEGINNING, lease: 1000 };
    const first = harness.open().uow.subscribe('s', () => undefined, options);
    await dealtOut(first, 64);
    const [asking, answer] = [latch(), latch()];
    const store = watchedStore(harness.store(), async ({ method, table }, proceed) => {
      if (method === 'select' && table === 'partitions' && !asking.isOpen) {
        asking.open();
        await answer.opened;
      }
      return proceed();
    });
    const { owners } = await first.status();
    harness.open({ store }).uow.subscribe('s', () => undefined, options);
    await asking.opened;

    const backend = connect(harness.store());
    await backend.open();
    const newcomer = { subscription: 's', id: { notIn: owners.map(({ id }) => id) } };
    await backend.control.delete('workers', newcomer);
    await eventually(async () => expect(await backend.control.count('workers', newcomer)).toBe(1));
    await backend.close();
    await eventually(async () => expect((await first.status()).owners).toHaveLength(2));
    answer.open();
    await dealtOut(first, 32, 32);
  });

  test('a hold is not cleared while it owes an event that a COMMIT in doubt has passed to it', async () => {
    const app = harness.open();
    const [retrying, goOn] = [latch(), latch()];
    const seen: string[] = [];
    const handler = async (event: RecordedEvent, { attempt }: { attempt: number }) => {
      if (event.version === 1 && attempt === 1) throw new Error('once');
      retrying.open();
      await goOn.opened;
      app.uow.afterCommit(() => seen.push(label(event)));
    };
    const options = { ...BEGINNING, transactional: true, retry: { delay: 1 } };
    const subscription = app.uow.subscribe('s', handler, options);
    await app.add('a', 1);
    await retrying.opened;
    await app.add('a', 2);
    // As a batch does that leaves the event to the hold, and commits after its timeout.
    const backend = connect(harness.store());
    await backend.open();
    await backend.control.update('partitions', { position: 1 }, { position: 2 });
    await backend.close();
    goOn.open();
    await subscription.caughtUp();
    expect([seen, takeErrors(app).length]).toEqual([['a1', 'a2'], 1]);
  });

  test('partitions that lose their owner unnoticed are taken again', async () => {
    const app = harness.open();
    const subscription = app.uow.subscribe('s', () => undefined, { ...BEGINNING, lease: 1000 });
    await subscription.caughtUp();
    await dealtOut(subscription, 64);
    const backend = connect(harness.store());
    await backend.open();
    await backend.control.update('partitions', { partition: { lte: 9 } }, { owner: null });
    await backend.close();
    await dealtOut(subscription, 64);
  });
});

onStores({ sql: false }, (harness) => {
  test.each(Object.entries(KINDS))(
    'drain() runs the retry of %s that the faked clock has made due',
    async (_, start) => {
      vi.useFakeTimers();
      const app = harness.open();
      try {
        const { seen, failing, handle } = recorder('a1');
        start(app, handle, { retry: { delay: 60_000 } });
        await app.add('a', 1, 2);
        await app.uow.drain();
        failing.clear();
        expect([seen, takeErrors(app).length]).toEqual([[], 1]);
        vi.setSystemTime(Date.now() + 60_000);
        expect(await app.uow.drain()).toEqual({ done: true });
        expect(seen).toEqual(['a1', 'a2']);
      } finally {
        vi.useRealTimers();
      }
    },
  );
});
