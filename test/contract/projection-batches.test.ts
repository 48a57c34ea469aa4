import { setTimeout as sleep } from 'node:timers/promises';
import { type RecordedEvent, TransactionStateError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';
import { FaultyStore } from '../support/faulty-store.js';
import { type App, onStores } from '../support/harness.js';
import { forever, latch } from '../support/latch.js';
import { listModel, logOf, ONE_TRY } from '../support/projections.js';
import { execute } from '../support/store-kinds.js';
import {
  byAggregate,
  eventually,
  label,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';

/** A handler that notes how many events each committed transaction took. */
function batchSizes({ uow }: App, work: (event: RecordedEvent) => unknown = () => undefined) {
  const sizes: number[] = [];
  const batch = uow.resource({
    create() {
      const events: string[] = [];
      uow.afterCommit(() => sizes.push(events.length));
      return events;
    },
  });
  const handle = (event: RecordedEvent) => {
    batch().push(event.id);
    return work(event);
  };
  return { sizes, handle };
}

onStores({}, (harness) => {
  test('it starts at the beginning, goes on after a restart, and handles each event once', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    await seed(app, 20, 5);
    const first = app.uow.projection('p', model.handler(app));
    await first.caughtUp();
    await first.stop();
    await seed(app, 20, 2, 'd');
    const second = app.uow.projection('p', model.handler(app));
    await app.add('e', 1);
    await second.caughtUp();
    expect(await model.rows()).toEqual(await logOf(app));
    expect(await app.uow.subscriptions.status()).toMatchObject([
      {
        name: 'p',
        backlog: 0,
        projection: { version: 1, rebuild: null },
        owners: [{ partitions: 64 }],
      },
    ]);
  });

  test('many events share a commit, up to a count, and a lone one waits for none', async () => {
    const app = harness.open();
    await seed(app, 30, 100);
    const { sizes, handle } = batchSizes(app);
    await app.uow.projection('p', handle).caughtUp();
    expect(sizes.reduce((sum, size) => sum + size)).toBe(3000);
    expect(sizes.length).toBeLessThan(300);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(500);
    sizes.length = 0;
    await app.add('lone', 1);
    await eventually(() => expect(sizes).toEqual([1]));
  });

  test('a batch is bounded in bytes', async () => {
    const app = harness.open();
    const [entered, gate] = [latch(), latch()];
    const { sizes, handle } = batchSizes(app, () => (entered.open(), gate.opened));
    const projection = app.uow.projection('p', handle);
    await app.add('first', 1);
    await entered.opened;
    await app.uow.run(() => {
      const counter = new Counter('large');
      for (let count = 0; count < 6; count++) counter.note('x'.repeat(2_200_000));
      app.counters.add(counter);
    });
    // Time for the reader to queue them all, as it would behind a slow batch.
    await sleep(500);
    gate.open();
    await projection.caughtUp();
    expect(Math.max(...sizes)).toBeLessThanOrEqual(2);
  });

  test('a batch is bounded in time', async () => {
    const app = harness.open();
    await seed(app, 1, 5);
    const { sizes, handle } = batchSizes(app, () => sleep(110));
    await app.uow.projection('p', handle).caughtUp();
    expect(sizes).toEqual([2, 2, 1]);
  });

  test('a bad event alone is charged, its writes go, and no callback of a failed batch fires', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    const all = await seed(app, 10, 3);
    model.failing.add('c4-2');
    const [fired, attempts]: [string[], string[]] = [[], []];
    const projection = app.uow.projection(
      'p',
      async (event, { attempt }) => {
        if (attempt > 1 || label(event) === 'c4-2') attempts.push(`${label(event)} #${attempt}`);
        app.uow.afterCommit(() => fired.push(label(event)));
        await model.handler(app)(event);
      },
      { ordering: 'aggregate', retry: { attempts: 3, delay: 1 } },
    );
    await projection.caughtUp();
    const others = all.filter((each) => each !== 'c4-2' && each !== 'c4-3');
    expect(await model.rows()).toEqual(others);
    expect(fired).toEqual(others);
    expect(attempts).toEqual(['c4-2 #1', 'c4-2 #2', 'c4-2 #3']);
    expect(app.errors.splice(0).map(({ context }) => label(context.event!))).toEqual(
      Array(3).fill('c4-2'),
    );
    expect(await projection.status()).toMatchObject({
      backlog: 2,
      parked: [{ aggregateId: 'c4-', version: 2, attempts: 3 }],
    });

    model.failing.clear();
    await projection.retryParked();
    await projection.caughtUp();
    expect(byAggregate(await model.rows())).toEqual(all);
  });

  const sabotages: Record<string, (app: App) => unknown> = {
    'fails the commit': ({ uow }) =>
      uow.register({ beforeCommit: () => Promise.reject(new Error('not this one')) }),
    'asks for a rollback': ({ uow }) => uow.setRollbackOnly(),
    'swallows the failure of a joined unit': ({ uow }) =>
      uow.run(() => Promise.reject(new Error('inner'))).catch(() => undefined),
    'outlasts its timeout': () => forever,
  };
  test.each(Object.keys(sabotages))('an event that %s is found among the others', async (how) => {
    const [app, model] = [harness.open(), listModel(harness)];
    const all = await seed(app, 25, 1);
    const projection = app.uow.projection(
      'p',
      async (event) => {
        await model.handler(app)(event);
        if (label(event) === 'c17-1') await sabotages[how]!(app);
      },
      { ...ONE_TRY, ordering: 'aggregate', timeout: 700 },
    );
    await projection.caughtUp();
    expect(await model.rows()).toEqual(all.filter((each) => each !== 'c17-1'));
    expect((await projection.status()).parked).toMatchObject([{ aggregateId: 'c17-' }]);
    expect(takeErrors(app)).toHaveLength(1);
  });

  test('aggregates that keep failing do not keep the others from their turn', async () => {
    const app = harness.open();
    await seed(app, 3, 1, 'bad');
    const { seen, handle } = recorder();
    let failures = 0;
    const failSlowly = () => sleep(5).then(() => Promise.reject(new Error(`no ${++failures}`)));
    const projection = app.uow.projection(
      'p',
      (event) => (event.aggregateId === 'good' ? handle(event) : failSlowly()),
      { ordering: 'aggregate', retry: { attempts: Infinity, delay: 0 } },
    );
    await eventually(() => expect(failures).toBeGreaterThan(6));
    await app.add('good', 1);
    await eventually(() => expect(seen).toEqual(['good1']));
    await projection.stop();
    takeErrors(app);
  });

  test('a handler that is stuck in a batch is told of by its own event', async () => {
    const app = harness.open();
    await seed(app, 3, 1);
    const gate = latch();
    const handle = (event: RecordedEvent) => label(event) === 'c1-1' && gate.opened;
    const projection = app.uow.projection('p', handle, { lease: 300 });
    await eventually(() => expect(app.errors).toHaveLength(1));
    gate.open();
    await projection.caughtUp();
    expect(app.errors.splice(0).map(({ context }) => label(context.event!))).toEqual(['c1-1']);
  });

  test('`timeout` is for each event, and not for its batch', async () => {
    const app = harness.open();
    await seed(app, 1, 2);
    const { sizes, handle } = batchSizes(app, () => sleep(400));
    await app.uow.projection('p', handle, { ...ONE_TRY, timeout: 750 }).caughtUp();
    expect(sizes).toEqual([2]);
  });

  test.each(['commit', 'answer'] as const)(
    'a batch that loses its connection at the %s is written once, and charges nobody',
    async (point) => {
      const faulty = new FaultyStore(harness.store());
      const [app, model] = [harness.open({ store: faulty.store }), listModel(harness)];
      const all = await seed(app, 10, 2);
      const calls: string[] = [];
      const handle = async (event: RecordedEvent) => {
        if (calls.push(label(event)) === 2) faulty.once(point);
        await model.handler(app)(event);
      };
      await app.uow.projection('p', handle, ONE_TRY).caughtUp();
      if (harness.can.sql) expect(await model.rows()).toEqual(all);
      // What was committed is not even tried again.
      expect(calls.filter((each) => each === 'c0-1')).toHaveLength(point === 'answer' ? 1 : 2);
    },
  );

  const recordings: Record<string, (app: App) => unknown> = {
    'on a loaded aggregate': (app) => app.add('a', 1),
    'by adding an aggregate': (app) => app.counters.add(Counter.with('new', 1)),
    'in a unit of its own': (app) =>
      app.uow.run(() => app.add('new', 1), { propagation: 'requiresNew' }),
  };
  test.each(Object.keys(recordings))('recording an event %s is refused', async (how) => {
    const app = harness.open();
    await app.add('a', 1);
    const projection = app.uow.projection('p', () => recordings[how]!(app), {
      ordering: 'aggregate',
      retry: { attempts: 2, delay: 1 },
    });
    await projection.caughtUp();
    const errors = takeErrors(app);
    expect(errors).toEqual(Array(2).fill(expect.any(TransactionStateError)));
    expect(String(errors[1])).toMatch(/Projection "p" cannot record an event.*subscription/);
    expect(await logOf(app)).toEqual(['a1']);
  });

  test.each([
    [{ from: 'now' }, /projection\(\) has no option "from"/],
    [{ transactional: false }, /no option "transactional"/],
    [{ ordering: 'none' }, /`ordering` must be one of/],
    [{ version: 0 }, /`version` must be a whole number, 1 or more/],
    [{ version: '2' }, /`version` must be a whole number/],
    [{ reset: true }, /`reset` must be a function/],
    [{ concurrency: 2 }, /ordering: 'aggregate'/],
  ])('%j is refused', (options, message) => {
    const { uow } = harness.open();
    expect(() => uow.projection('p', () => undefined, options as never)).toThrow(message);
  });
});

onStores({ errorsAbort: true }, (harness) => {
  test('a statement that fails unawaited is charged to its own event', async () => {
    const app = harness.open();
    await seed(app, 6, 1);
    let calls = 0;
    const handle = (event: RecordedEvent): unknown => {
      // Only once, so that no second run can show whose failure it was.
      if (label(event) !== 'c2-1' || ++calls > 1) return app.rows();
      execute(app.uow.db, sql`insert into nowhere values (1)`).catch(() => undefined);
      return new Promise((resolve) => process.nextTick(resolve));
    };
    const projection = app.uow.projection('p', handle, { ...ONE_TRY, ordering: 'aggregate' });
    await projection.caughtUp();
    expect((await projection.status()).parked).toMatchObject([{ aggregateId: 'c2-' }]);
    expect(takeErrors(app)).toHaveLength(1);
  });
});

onStores({ sql: true }, (harness) => {
  test('each event sees in SQL what the one before has changed in a mapped aggregate', async () => {
    const app = harness.open();
    await app.uow.run(() => app.carts.add(new Cart('1')));
    await seed(app, 1, 3);
    const owners: string[] = [];
    const handle = async (event: RecordedEvent) => {
      const [row] = await app.uow.db.select().from(harness.schema.carts);
      owners.push(row!.owner);
      (await app.carts.get('1')).giveTo(label(event));
    };
    await app.uow.projection('p', handle).caughtUp();
    expect(owners).toEqual(['nobody', 'c0-1', 'c0-2']);
  });
});

onStores({ server: true }, (harness) => {
  test('with `concurrency`, batches of different aggregates run at once', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    const all = await seed(app, 12, 2);
    const both = latch();
    let waiting = 0;
    const handle = async (event: RecordedEvent) => {
      if (++waiting === 2) both.open();
      await both.opened;
      await model.handler(app)(event);
    };
    await app.uow.projection('p', handle, { ordering: 'aggregate', concurrency: 2 }).caughtUp();
    expect(byAggregate(await model.rows())).toEqual(all);
  });
});
