import { setTimeout as sleep } from 'node:timers/promises';
import {
  copyLog,
  createUnitOfWork,
  DeliveryTimeoutError,
  InvalidArgumentError,
  type ProjectionOptions,
  PrunedHistoryError,
} from 'aftercommit';
import { memory } from 'aftercommit/testing';
import { describe, expect, test } from 'vitest';
import { fill, openShop, prune } from '../support/forgetting.js';
import { type App, onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { listModel, logOf, ONE_TRY } from '../support/projections.js';
import { HAS_RELEASE_ONE, releaseOne } from '../support/release-one.js';
import {
  BEGINNING,
  dealtOut,
  eventually,
  label,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';

const openReleaseOne = releaseOne();

type Options = ProjectionOptions<'Added' | 'Noted'>;

function start(app: App, model: ReturnType<typeof listModel>, options: Options = {}) {
  return app.uow.projection('p', model.handler(app), { reset: model.reset(app), ...options });
}

onStores({}, (harness) => {
  test('a raised version resets once however many start, and the lower one stands by', async () => {
    const [old, model] = [harness.open(), listModel(harness)];
    await seed(old, 30, 2);
    let oldCalls = 0;
    const first = old.uow.projection('p', (event) => (oldCalls++, model.handler(old)(event)));
    await first.caughtUp();

    const next = [1, 2, 3].map(() => start(harness.open(), model, { version: 2 }));
    await Promise.all(next.map((each) => each.caughtUp()));
    await seed(old, 30, 2, 'd');
    await first.caughtUp();
    expect(await model.rows()).toEqual(await logOf(old));
    expect(model.resets).toBe(1);

    await Promise.all(next.map((each) => each.stop()));
    await old.add('late', 1);
    await expect(first.caughtUp({ timeout: 600 })).rejects.toThrow(
      /stands by, for one with version 2/,
    );
    await expect(first.replay()).rejects.toThrow(/higher version/);
    expect(await first.status()).toMatchObject({
      backlog: 1,
      projection: { version: 2 },
      owners: [{ partitions: 0 }],
    });
    await start(harness.open(), model, { version: 2 }).caughtUp();
    expect(await model.rows()).toEqual(await logOf(old));
    expect([model.resets, oldCalls]).toEqual([1, 60]);
  });

  test('the first start deletes no row, whatever its version, and a replay starts clean', async () => {
    const [app, model] = [harness.open(), listModel(harness)];
    await app.add('a', 1);
    await app.uow
      .subscribe('s', model.handler(app), { ...BEGINNING, transactional: true })
      .caughtUp();
    const projection = start(app, model, { version: 7 });
    await projection.caughtUp();
    expect([model.resets, await model.rows()]).toEqual([0, ['a1', 'a1']]);
    await projection.replay();
    expect([model.resets, await model.rows()]).toEqual([1, ['a1']]);
  });

  test('a reset that hangs is told of, and may still finish', async () => {
    const [app, model, gate] = [harness.open(), listModel(harness), latch()];
    await app.add('a', 1);
    const first = start(app, model);
    await first.caughtUp().then(() => first.stop());
    const reset = () => gate.opened.then(model.reset(app));
    const next = start(app, model, { version: 2, reset, lease: 400 });
    await eventually(() => expect(app.errors).toHaveLength(1));
    expect(takeErrors(app).map(String)).toEqual([
      expect.stringMatching(/`reset` of projection "p" has not returned/),
    ]);
    gate.open();
    await next.caughtUp();
    expect(await model.rows()).toEqual(['a1']);
  });

  test('a reset that outlasts `timeout` is rolled back, and can write no more', async () => {
    const [app, model, gate] = [harness.open(), listModel(harness), latch()];
    await app.add('a', 1);
    const late = latch<unknown>();
    const projection = start(app, model, {
      timeout: 700,
      async reset({ signal }) {
        await model.reset(app)();
        await gate.opened;
        late.open([signal.reason, await rejection(app.uow.run(model.reset(app)))]);
      },
    });
    await projection.caughtUp();
    await expect(projection.replay()).rejects.toThrow(/`reset` of projection "p" ran past its/);
    await app.add('b', 1);
    await projection.caughtUp();
    gate.open();
    expect(await late.opened).toEqual([expect.any(DeliveryTimeoutError), expect.any(Error)]);
    expect(await model.rows()).toEqual(['a1', 'b1']);
  });

  test("a subscription's `timeout` is not for the reset of its replay", async () => {
    const app = harness.open();
    await app.add('a', 1);
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, { ...BEGINNING, timeout: 50 });
    await subscription.caughtUp();
    await subscription.replay({ reset: () => sleep(150) });
    expect(seen).toEqual(['a1', 'a1']);
  });

  test('a reset that fails changes nothing, the old version goes on, and it is tried again', async () => {
    const [old, app, model] = [harness.open(), harness.open(), listModel(harness)];
    await old.add('a', 1);
    const first = start(old, model);
    await first.caughtUp();
    let broken = true;
    const reset = async () => {
      await model.reset(app)();
      if (broken) await app.add('refused', 1);
    };
    const next = start(app, model, { version: 2, reset });
    await eventually(() => expect(app.errors).toHaveLength(1));
    await old.add('b', 1);
    await first.caughtUp();
    expect(await model.rows()).toEqual(['a1', 'b1']);
    await expect(next.caughtUp({ timeout: 50 })).rejects.toThrow(/version 1 had not been reset/);
    broken = false;
    await next.caughtUp();
    expect(await model.rows()).toEqual(['a1', 'b1']);
    expect(await next.status()).toMatchObject({ projection: { version: 2 } });
    expect(takeErrors(app).map(String)).toEqual([expect.stringMatching(/cannot record an event/)]);
  });

  test('a raised version forgets a parked event and the old types', async () => {
    const [old, app, model] = [harness.open(), harness.open(), listModel(harness)];
    await old.add('a', 1);
    await old.uow.run(async () => (await old.counters.get('a')).note(''));
    model.failing.add('a2');
    await rejection(start(old, model, ONE_TRY).caughtUp());
    takeErrors(old);
    const next = start(app, model, { version: 2, types: ['Added'] });
    await next.caughtUp();
    expect(await model.rows()).toEqual(['a1']);
    expect(await next.status()).toMatchObject({ backlog: 0, parked: [] });
  });

  test('replay uses its `reset`, and gives the model that was live', async () => {
    const [app, other, model] = [harness.open(), harness.open(), listModel(harness)];
    const projections = [start(app, model), start(other, model)];
    await dealtOut(projections[0]!, 0, 64);
    await seed(app, 20, 2);
    for (const projection of projections) {
      await projection.replay();
      expect(await model.rows()).toEqual(await logOf(app));
    }
    expect(model.resets).toBe(2);
  });

  test('a rebuild shows its progress in the status and through onProgress', async () => {
    const [app, watcher, model] = [harness.open(), harness.open(), listModel(harness)];
    await seed(app, 3, 10);
    const first = start(app, model);
    await first.caughtUp();
    await first.stop();

    const told: string[] = [];
    model.failing.add('c1-1');
    const next = start(app, model, {
      ...ONE_TRY,
      version: 2,
      onProgress: ({ done, total }) => told.push(`${done}/${total}`),
    });
    await rejection(next.caughtUp());
    await app.add('later', 1);
    expect(await watcher.uow.subscriptions.status()).toMatchObject([
      { projection: { version: 2, rebuild: { done: 11, total: 30 } } },
    ]);
    await eventually(() => expect(told.at(-1)).toBe('11/30'));
    model.failing.clear();
    await next.retryParked();
    await next.caughtUp();
    expect([told[0], told.at(-1)]).toEqual(['0/30', '30/30']);
    expect(new Set(told).size).toBe(told.length);
    expect((await next.status()).projection).toEqual({ version: 2, rebuild: null });
    takeErrors(app);
  });

  test('one name for both kinds is refused, in a process and across them', async () => {
    const [app, other] = [harness.open(), harness.open()];
    const [right, wrong] = [recorder(), recorder()];
    await app.uow.subscribe('s', right.handle, BEGINNING).caughtUp();
    await app.uow.projection('p', right.handle).caughtUp();
    expect(() => app.uow.projection('s', wrong.handle)).toThrow(/Subscription "s" already runs/);
    expect(() => app.uow.subscribe('p', wrong.handle, BEGINNING)).toThrow(/Projection "p" already/);

    const asProjection = other.uow.projection('s', wrong.handle);
    const asSubscription = other.uow.subscribe('p', wrong.handle, { from: 'now' });
    await other.add('a', 1);
    await expect(asProjection.caughtUp()).rejects.toThrow(/"s" belongs to a subscription/);
    await expect(asSubscription.caughtUp()).rejects.toThrow(/"p" belongs to a projection/);
    await expect(asSubscription.replay()).rejects.toThrow(InvalidArgumentError);
    await eventually(() => expect(right.seen).toEqual(['a1', 'a1']));
    await eventually(() => expect(other.errors).toHaveLength(2));
    expect(takeErrors(other)).toEqual(Array(2).fill(expect.any(InvalidArgumentError)));
    expect(wrong.seen).toEqual([]);
  });

  test('a refused projection starts once the subscription is deleted, and can be deleted itself', async () => {
    const [old, app, model] = [harness.open(), harness.open(), listModel(harness)];
    await old.add('a', 1, 1);
    const before = old.uow.subscribe('p', model.handler(old), {
      ...BEGINNING,
      transactional: true,
    });
    await before.caughtUp();
    const projection = start(app, model);
    await eventually(() => expect(takeErrors(app)).toHaveLength(1));
    await before.stop();
    await model.reset(app)();
    await app.uow.idle();
    await app.uow.subscriptions.delete('p');
    await projection.caughtUp();
    expect(await model.rows()).toEqual(['a1', 'a2']);

    await expect(app.uow.subscriptions.delete('p')).rejects.toThrow(/is running/);
    await projection.stop();
    await app.uow.subscriptions.delete('p');
    const { seen, handle } = recorder();
    await app.uow.subscribe('p', handle, BEGINNING).caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
  });

  test('over pruned history, a first build or an added type says so, and a rebuild must be allowed', async () => {
    const [app, model] = [openShop(harness), listModel(harness)];
    await fill(app, ['a']);
    await app.add('c', 1);
    await prune(app);
    const run = async (name: string, options: ProjectionOptions<'Added' | 'LineSet'>) => {
      const projection = app.uow.projection(name, model.handler(app), options);
      await projection.caughtUp();
      await projection.stop();
      return takeErrors(app);
    };
    const told = [expect.any(PrunedHistoryError)];
    expect(await run('all', {})).toEqual(told);
    expect(await run('some', { types: ['Added'] })).toEqual([]);
    expect(await run('some', { types: ['Added', 'LineSet'] })).toEqual(told);
    expect(await run('all', { version: 2, reset: model.reset(app), allowPruned: true })).toEqual(
      [],
    );
    expect(await model.rows()).toEqual(['c1']);
  });

  test('drain waits for a rebuild, and not for a backoff or for another version', async () => {
    const [old, app, model] = [harness.open(), harness.open(), listModel(harness)];
    await old.add('a', 1, 1);
    await old.add('b', 1);
    model.failing.add('a2');
    start(old, model, { retry: { delay: 3_600_000 } });
    expect(await old.uow.drain()).toEqual({ done: true });
    expect(await model.rows()).toEqual(['a1']);
    takeErrors(old);

    model.failing.clear();
    const next = start(app, model, { version: 2 });
    expect(await app.uow.drain()).toEqual({ done: true });
    expect(await model.rows()).toEqual(['a1', 'a2', 'b1']);
    await next.stop();
    await old.add('c', 1);
    expect(await old.uow.drain()).toEqual({ done: true });
  });

  test('copyLog carries its version and progress, again and again', async () => {
    const [app, target] = [harness.open(), memory()];
    await app.add('a', 1);
    const projection = app.uow.projection('p', () => undefined, { version: 3 });
    await projection.caughtUp();
    await projection.stop();
    await copyLog(harness.store(), target);
    await app.add('b', 1);
    await copyLog(harness.store(), target);
    await using copy = createUnitOfWork({ store: target });
    const { seen, handle } = recorder();
    await copy.projection('p', handle, { version: 3 }).caughtUp();
    expect(seen).toEqual(['b1']);
  });
});

onStores({ server: true }, (harness) => {
  test('a batch of the old version that outlives its lease cannot commit into the rebuild', async () => {
    const [old, app, model] = [harness.open(), harness.open(), listModel(harness)];
    await old.add('a', 1);
    const [entered, gate, ended] = [latch(), latch(), latch()];
    const first = old.uow.projection(
      'p',
      async (event) => {
        old.uow.register({ afterCompletion: () => ended.open() });
        entered.open();
        await gate.opened;
        await model.handler(old)(event);
      },
      { lease: 400 },
    );
    await entered.opened;
    await first.stop({ timeout: 0 });
    await start(app, model, { version: 2, lease: 400 }).caughtUp();
    gate.open();
    await ended.opened;
    expect(await model.rows()).toEqual(['a1']);
  });
});

onStores({ sql: true }, (harness) => {
  describe.skipIf(!HAS_RELEASE_ONE)('beside release 1', () => {
    test('its subscription of that name gets nothing, and can neither replay nor delete', async () => {
      const [app, old, model] = [
        harness.open(),
        openReleaseOne(harness.database),
        listModel(harness),
      ];
      await seed(app, 20, 1);
      const first = start(app, model, { types: ['Added'] });
      await first.caughtUp();
      const there: string[] = [];
      const intruder = old.subscribe('p', (event) => there.push(label(event)), {
        ...BEGINNING,
        types: ['Noted'],
      });
      await eventually(() => expect(String(app.errors[0]?.error)).toMatch(/earlier release/));
      const replay = rejection(intruder.replay({ reset: () => there.push('reset') }));
      await seed(app, 20, 1, 'd');
      await first.caughtUp();

      // A rollback: release 1 is alone, for several of its rounds.
      await first.stop();
      await intruder.stop();
      expect(await replay).toMatchObject({ name: 'ClosedError' });
      await expect(old.subscriptions.delete('p')).rejects.toThrow(/is running/);
      await seed(app, 20, 1, 'e');
      const alone = old.subscribe('p', (event) => there.push(label(event)), BEGINNING);
      await sleep(500);
      alone.replay({ reset: () => there.push('reset') }).catch(() => undefined);
      await sleep(300);
      expect(await old.subscriptions.status()).toMatchObject([{ name: 'p', backlog: 20 }]);

      await start(app, model, { types: ['Added'] }).caughtUp();
      expect(await model.rows()).toEqual(await logOf(app));
      expect(there).toEqual([]);
      expect(takeErrors(app)).toHaveLength(2);
    });

    test('it can retry and skip what a projection has parked', async () => {
      const [app, old, model] = [
        harness.open(),
        openReleaseOne(harness.database),
        listModel(harness),
      ];
      await app.add('a', 1, 1, 1);
      model.failing.add('a1').add('a2');
      const projection = start(app, model, ONE_TRY);
      await rejection(projection.caughtUp());
      model.failing.delete('a1');
      expect(await old.subscriptions.retryParked('p')).toBe(1);
      await rejection(projection.caughtUp());
      const [status] = await old.subscriptions.status();
      await old.subscriptions.skipParked('p', status!.parked[0]!.eventId);
      await projection.caughtUp();
      expect(await model.rows()).toEqual(['a1', 'a3']);
      takeErrors(app);
    });
  });
});
