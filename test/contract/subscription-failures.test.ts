import {
  InvalidArgumentError,
  LockTimeoutError,
  type RecordedEvent,
  UnreadableEventError,
} from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { partitionOf } from '../../src/infra/events/envelope.js';
import { onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import {
  BEGINNING,
  eventually,
  label,
  NO_RETRY,
  project,
  projected,
  recorder,
  takeErrors,
} from '../support/subscriptions.js';

const AN_HOUR = 3_600_000;
/** Another id in the partition of '1'. */
const NEIGHBOUR = Array.from({ length: 1000 }, (_, index) => `n${index}`).find(
  (id) => partitionOf(id) === partitionOf('1'),
)!;

onStores({}, (harness) => {
  describe.each([false, true])('transactional: %s', (transactional) => {
    test('retries, parks with the error, and resumes in order after retryParked', async () => {
      const app = harness.open();
      await app.add('a', 1, 1, 1);
      await app.add('b', 1);
      const { seen, failing, handle } = recorder('a2');
      const [attempts, delays, announced] = [[], [], []] as [number[], number[], unknown[]];
      app.uow.lifecycle.on('parked', (parked) => announced.push(parked));
      const subscription = app.uow.subscribe(
        's',
        (event, { attempt }) => {
          if (label(event) === 'a2') attempts.push(attempt);
          handle(event);
        },
        { ...BEGINNING, transactional, retry: { attempts: 3, delay: (n) => delays.push(n) } },
      );
      await subscription.caughtUp();
      await app.add('a', 1);
      await app.add('b', 1);
      await subscription.caughtUp();

      expect(seen).toEqual(['a1', 'b1', 'b2']);
      expect(delays).toEqual([1, 2]);
      const a2 = (await app.counters.history('a'))[1]!;
      const parked = { eventId: a2.id, aggregateId: 'a', version: 2, attempts: 3 };
      expect(announced).toMatchObject([{ ...parked, subscription: 's' }]);
      const status = await subscription.status();
      expect(status).toMatchObject({ backlog: 3, parked: [{ ...parked, type: 'Added' }] });
      expect(status.parked[0]!.error).toContain('cannot handle a2');
      expect(app.errors.splice(0).map(({ context }) => context)).toEqual(
        Array(3).fill({ source: 'subscription', subscription: 's', event: a2 }),
      );

      failing.clear();
      expect(await subscription.retryParked()).toBe(1);
      await app.add('a', 1);
      await subscription.caughtUp();
      expect(seen.slice(3)).toEqual(['a2', 'a3', 'a4', 'a5']);
      expect(attempts).toEqual([1, 2, 3, 1]);
      expect(await subscription.status()).toMatchObject({
        backlog: 0,
        oldestAge: null,
        parked: [],
      });
    });

    test('an aggregate that is backing off holds up no other, and still waits after a restart', async () => {
      const app = harness.open();
      await app.add('1', 1, 1);
      const { seen, failing, handle } = recorder('11');
      const options = { ...BEGINNING, transactional, retry: { delay: AN_HOUR } };
      const first = app.uow.subscribe('s', handle, options);
      await eventually(() => expect(app.errors).toHaveLength(1));
      await first.stop();
      failing.clear();
      app.uow.subscribe('s', handle, options);
      await app.add('1', 1);
      await app.add(NEIGHBOUR, 1);
      await eventually(() => expect(seen).toEqual([`${NEIGHBOUR}1`]));
      expect(takeErrors(app)).toHaveLength(1);
    });

    test('parked events outlast a restart, and another process retries or skips each by id', async () => {
      const [app, operator] = [harness.open(), harness.open()];
      for (const id of ['a', 'b', 'c']) await app.add(id, 1, 1);
      const { seen, failing, handle } = recorder('a1', 'b1', 'c1');
      const first = app.uow.subscribe('s', handle, { ...NO_RETRY, transactional });
      await first.caughtUp();
      await first.stop();
      expect(takeErrors(app)).toHaveLength(3);
      failing.clear();

      const { subscriptions } = operator.uow;
      const [a, b] = (await subscriptions.status())[0]!.parked;
      await subscriptions.skipParked('s', a!.eventId);
      const second = app.uow.subscribe('s', handle, { ...NO_RETRY, transactional });
      await second.caughtUp();
      expect(seen).toEqual(['a2']);
      expect(await subscriptions.retryParked('s', b!.eventId)).toBe(1);
      await second.caughtUp();
      expect(seen).toEqual(['a2', 'b1', 'b2']);
      expect(await second.status()).toMatchObject({ backlog: 2, parked: [{ aggregateId: 'c' }] });
      expect(await second.retryParked(b!.eventId)).toBe(0);
      await expect(second.skipParked(a!.eventId)).rejects.toThrow(/no parked event/);
      await expect(subscriptions.retryParked('other')).rejects.toThrow(InvalidArgumentError);
    });

    test('a busy database uses up no attempt', async () => {
      // On a server, the limit also covers connecting.
      const lockTimeout = harness.can.server ? 1000 : 200;
      const app = harness.open({ storeOptions: { lockTimeout } });
      const holder = harness.open();
      await app.add('a', 1);
      const [started, locked, timedOut] = [latch(), latch(), latch()];
      const attempts: number[] = [];
      const subscription = app.uow.subscribe(
        's',
        async (_event, { attempt }) => {
          if (attempts.push(attempt) === 2) timedOut.open();
          started.open();
          await locked.opened;
          await app.uow.run(() => app.counters.get('a', { lock: true }));
        },
        { ...NO_RETRY, transactional },
      );
      await started.opened;
      await holder.uow.run(async () => {
        await holder.counters.get('a', { lock: true });
        locked.open();
        await timedOut.opened;
      });
      await subscription.caughtUp();
      expect(new Set(attempts)).toEqual(new Set([1]));
      expect(await subscription.status()).toMatchObject({ backlog: 0, parked: [] });
      const errors = takeErrors(app);
      expect(errors).not.toEqual([]);
      for (const error of errors) expect(error).toBeInstanceOf(LockTimeoutError);
    });
  });

  test('parks whatever is thrown, even text that a database would refuse', async () => {
    const app = harness.open();
    const hostile = {
      [Symbol.for('nodejs.util.inspect.custom')]() {
        throw new Error('cannot be shown');
      },
    };
    const thrown: unknown[] = [new Error(`\0\ud800${'x'.repeat(100_000)}`), undefined, hostile];
    for (const index of thrown.keys()) await app.add(String(index), 1);
    const subscription = app.uow.subscribe(
      's',
      (event) => {
        throw thrown[Number(event.aggregateId)];
      },
      NO_RETRY,
    );
    await subscription.caughtUp();
    expect((await subscription.status()).parked).toHaveLength(3);
    expect(takeErrors(app)).toHaveLength(3);
  });

  test('status shows an abandoned name with its backlog, and delete forgets it', async () => {
    const app = harness.open();
    const { uow } = app;
    const { seen, failing, handle } = recorder('p1');
    await app.add('a', 1);
    await app.add('p', 1);
    const old = uow.subscribe('old', handle, { ...NO_RETRY, types: ['Added'] });
    await old.caughtUp();
    await expect(uow.subscriptions.delete('old')).rejects.toThrow(/is running/);
    await old.stop();
    expect(takeErrors(app)).toHaveLength(1);
    await app.add('a', 1, 1);
    await uow.run(async () => (await app.counters.get('a')).note('filtered out'));
    await uow.subscribe('renamed', handle, { from: 'now' }).caughtUp();

    const { recordedAt } = (await app.counters.history('p'))[0]!;
    const leastAge = Date.now() - recordedAt.getTime();
    const statuses = await uow.subscriptions.status();
    expect(statuses).toMatchObject([
      { name: 'old', backlog: 3, owners: [] },
      { name: 'renamed', backlog: 0, oldestAge: null, owners: [{}] },
    ]);
    expect(statuses[0]!.oldestAge).toBeGreaterThanOrEqual(leastAge);

    await uow.subscriptions.delete('old');
    expect(await uow.subscriptions.status()).toMatchObject([{ name: 'renamed' }]);
    await expect(uow.subscriptions.delete('old')).rejects.toThrow(/no subscription/);
    failing.clear();
    await uow.subscribe('old', handle, BEGINNING).caughtUp();
    expect(seen).toEqual(['a1', 'a1', 'p1', 'a2', 'a3', 'a4']);
  });
});

onStores({ sql: true }, (harness) => {
  test('an event that cannot be decoded is parked at once, and other aggregates flow on', async () => {
    const app = harness.open();
    await app.add('a', 1, 1);
    await app.add('b', 1);
    const { id } = (await app.counters.history('a'))[0]!;
    await harness.database.query(
      `update aftercommit_events set schema_version = 99 where id = '${id}'`,
    );
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, {
      ...BEGINNING,
      retry: { delay: AN_HOUR },
    });
    await subscription.caughtUp();
    expect(seen).toEqual(['b1']);
    expect((await subscription.status()).parked[0]!.error).toContain(id);
    expect(takeErrors(app)).toEqual([expect.any(UnreadableEventError)]);

    await harness.database.query('update aftercommit_events set schema_version = 1');
    await subscription.retryParked();
    await subscription.caughtUp();
    expect(seen).toEqual(['b1', 'a1', 'a2']);
  });

  test('what a parked event held back is written exactly once, though a stop interrupts it', async () => {
    const app = harness.open();
    await app.add('a', 1, 1, 1, 1);
    const options = { ...NO_RETRY, transactional: true };
    let broken = true;
    const interrupted = latch();
    const first = app.uow.subscribe(
      's',
      async (event: RecordedEvent) => {
        await project(app, event);
        if (broken) throw new Error('broken');
        if (event.version === 2) await first.stop().then(interrupted.open);
      },
      options,
    );
    await first.caughtUp();
    broken = false;
    await first.retryParked();
    await interrupted.opened;
    await first.stop();
    expect(await projected(harness)).toEqual(['a1', 'a2']);
    await app.uow.subscribe('s', (event) => project(app, event), options).caughtUp();
    expect(await projected(harness)).toEqual(['a1', 'a2', 'a3', 'a4']);
    expect(takeErrors(app)).toHaveLength(1);
  });
});
