import {
  ConcurrencyError,
  DeadlockError,
  LockTimeoutError,
  type RunOptions,
  SerializationError,
  TransactionStateError,
  TransactionTimeoutError,
} from 'aftercommit';
import { eq } from 'drizzle-orm';
import { describe, expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { fail, hold, openFaulty, openUnits, poolOfOne, tick } from '../support/units.js';

onStores({}, (harness) => {
  describe('retry', () => {
    test('200 concurrent increments all land, with two retries each', async () => {
      const { uow, add, counters, heard } = openUnits(harness);
      await add('hot', 0);
      const increment = async () => (await counters.get('hot')).add();
      await Promise.all(Array.from({ length: 200 }, () => uow.run(increment, { retry: 2 })));
      expect((await counters.get('hot')).state.total).toBe(200);
      expect(heard).toHaveLength(201);
    });

    test('is off by default, and ends when its attempts are used up', async () => {
      const { uow, add, record } = openUnits(harness);
      await add('taken', 1);
      for (const [retry, expected] of [
        [undefined, 1],
        [2, 3],
      ]) {
        let attempts = 0;
        await expect(uow.run(() => ++attempts && record('taken'), { retry })).rejects.toThrow(
          ConcurrencyError,
        );
        expect(attempts).toBe(expected);
      }
    });

    test('is not for other errors, a stale expectedVersion or a unit that owns no transaction', async () => {
      const { uow, add, put, counters } = openUnits(harness);
      await add('taken', 1);
      let attempts = 0;
      const counted = (work: () => unknown, options?: RunOptions) =>
        uow.run(() => ++attempts && work(), { retry: 3, ...options });
      await rejection(counted(fail));
      await rejection(counted(() => counters.get('taken', { expectedVersion: 9 })));
      await rejection(uow.run(() => counted(() => put('taken'))));
      await rejection(uow.run(() => counted(() => put('taken'), { propagation: 'nested' })));
      expect(attempts).toBe(4);
    });

    test("covers a conflict that a joined unit's caller swallowed", async () => {
      const { uow, add, put, stored } = openUnits(harness);
      await add('taken', 1);
      const ids = ['taken', 'free'];
      await uow.run(() => uow.run(() => put(ids.shift()!)).catch(() => undefined), { retry: 1 });
      expect(await stored()).toEqual(['free', 'taken']);
    });

    test("stays within the unit's timeout", async () => {
      const { uow, add, record } = openUnits(harness);
      await add('taken', 1);
      const unit = uow.run(() => record('taken'), { retry: 1e6, timeout: 50 });
      await expect(unit).rejects.toThrow(TransactionTimeoutError);
    });
  });

  describe('lock: true', () => {
    test('makes other lockers and writers wait, but not readers', async () => {
      const app = openUnits(harness);
      const { uow, add, counters } = app;
      await add('a', 1);
      const increment = async () => (await counters.get('a', { lock: true })).add();
      const holder = await hold(app, increment);
      const unlocked = await hold(app, async () => (await counters.get('a')).add());
      const settled: string[] = [];
      const writer = rejection(unlocked.finish()).finally(() => settled.push('writer'));
      const locker = uow.run(increment).finally(() => settled.push('locker'));
      for (let reads = 0; reads < 20; reads++) {
        expect((await counters.get('a')).version).toBe(1);
        await tick();
      }
      expect(settled).toEqual([]);
      await holder.finish();
      expect(await writer).toBeInstanceOf(ConcurrencyError);
      await locker;
      expect((await counters.get('a')).state.total).toBe(3);
    });

    test('waits no longer than lockTimeout', async () => {
      const app = openUnits(harness, { storeOptions: { lockTimeout: 500 } });
      await app.add('a', 1);
      const lock = () => app.counters.get('a', { lock: true });
      const holder = await hold(app, lock);
      const waiters = [app.uow.run(lock), app.add('a', 1)].map(rejection);
      for (const error of await Promise.all(waiters))
        expect(error).toBeInstanceOf(LockTimeoutError);
      await holder.finish();
    });
  });

  describe('isolation', () => {
    test('repeatable read keeps one view, and the default sees each commit', async () => {
      const app = openUnits(harness);
      const { add, counters } = app;
      await add('a', 1);
      const seen: number[] = [];
      const look = async () => seen.push((await counters.history('a')).length);
      const fixed = await hold(app, look, { isolation: 'repeatable read', readOnly: true });
      const moving = await hold(app, look);
      await add('a', 1);
      await fixed.finish(look);
      await moving.finish(look);
      expect(seen).toEqual([1, 1, 1, 2]);
    });

    test('a joining unit can raise the level only before anything was read', async () => {
      const { uow, counters } = openUnits(harness);
      const strict = () => uow.run(() => 7, { isolation: 'serializable' });
      expect(await uow.run(strict)).toBe(7);
      expect(
        await uow.run(() => counters.find('a').then(strict), { isolation: 'serializable' }),
      ).toBe(7);
      await expect(uow.run(() => counters.find('a').then(strict))).rejects.toThrow(
        TransactionStateError,
      );
    });
  });

  describe('begin late, commit together', () => {
    test('a unit that only loads and records holds nothing while it waits', async () => {
      const app = await openFaulty(harness, poolOfOne(harness));
      const { uow, counters, record, put, faults } = app;
      const waiting = await hold(app, () => counters.find('a').then(() => record('a')));
      await uow.run(() => counters.find('a'));
      expect(faults.begun).toBe(0);
      await uow.run(() => put('b'));
      await waiting.finish();
      await uow.run(() => expect(faults.open.size).toBe(1), { isolation: 'read committed' });
    });

    test('units that finish together share one commit, and nobody hears before it is over', async () => {
      const { uow, record, faults, heard, stored } = await openFaulty(harness);
      let early: unknown;
      faults.once('answer', () => tick().then(() => (early = heard.length)));
      await Promise.all(Array.from({ length: 50 }, (_, id) => uow.run(() => record(`${id}`))));
      expect([faults.commits, early, heard.length, (await stored()).length]).toEqual([
        1, 0, 50, 50,
      ]);
    });

    test('each succeeds or fails alone', async () => {
      const { uow, add, record, faults, heard, stored } = await openFaulty(harness);
      await add('taken', 1);
      faults.commits = heard.length = 0;
      const groups = [['a'], ['b', 'taken'], ['twin'], ['twin', 'c'], ['d']];
      const outcomes = await Promise.allSettled(
        groups.map((ids) => uow.run(() => ids.forEach(record))),
      );
      const conflict = { reason: expect.any(ConcurrencyError) as unknown };
      const ok = { status: 'fulfilled' };
      expect(outcomes).toMatchObject([ok, conflict, ok, conflict, ok]);
      expect([faults.commits, heard]).toEqual([1, ['a', 'twin', 'd']]);
      expect(await stored()).toEqual(['a', 'd', 'taken', 'twin']);
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('a conflict and a retry leave one row, one event and one dispatch', async () => {
    const { uow, add, counters, write, rows, heard } = openUnits(harness);
    await add('a', 1);
    const [loaded, overtaken] = [latch(), latch()];
    let attempts = 0;
    const unit = uow.run(
      async () => {
        (await counters.get('a')).add(100);
        loaded.open();
        await overtaken.opened;
        await write(++attempts);
      },
      { retry: 1 },
    );
    await loaded.opened;
    await add('a', 10);
    overtaken.open();
    await unit;
    expect([await rows(), heard.length]).toEqual([[2], 3]);
    expect((await counters.get('a')).state.total).toBe(111);
  });

  /** Each of two units adds a row only if there is none. Serially, only one would. */
  test('serializable rules out write skew', async () => {
    const { uow, write, rows } = harness.open();
    const claim = (id: number) =>
      uow.run(
        async () => {
          if ((await rows()).length === 0) await write(id);
        },
        { isolation: 'serializable', retry: 10 },
      );
    await Promise.all([1, 2, 3].map(claim));
    expect(await rows()).toHaveLength(1);
  });
});

onStores({ server: true }, (harness) => {
  /** Both read before either writes. */
  async function skew(options: RunOptions) {
    const app = harness.open();
    const units = [await hold(app, app.rows, options), await hold(app, app.rows, options)];
    const outcomes = units.map((unit, id) =>
      unit.finish(() => app.write(id)).catch((error: unknown) => error),
    );
    return { errors: (await Promise.all(outcomes)).filter(Boolean), rows: await app.rows() };
  }

  test('write skew happens under repeatable read', async () => {
    expect(await skew({ isolation: 'repeatable read' })).toEqual({ errors: [], rows: [0, 1] });
  });

  test('the same steps fail one unit under serializable', async () => {
    const { errors, rows } = await skew({ isolation: 'serializable' });
    expect(rows).toHaveLength(1);
    expect(errors[0] instanceof SerializationError || errors[0] instanceof DeadlockError).toBe(
      true,
    );
  });

  test('a joining unit neither lowers the level nor raises it after the first statement', async () => {
    const app = harness.open();
    const { uow, rows } = app;
    const writer = await hold(app, () => app.write(1));
    expect(await uow.run(() => uow.run(rows, { isolation: 'read uncommitted' }))).toEqual([]);
    await writer.finish();
    const late = uow.run(() => rows().then(() => uow.run(rows, { isolation: 'serializable' })));
    await expect(late).rejects.toThrow(TransactionStateError);
  });

  test("a deadlock's victim is retried, even if it swallowed the error", async () => {
    const { uow, write } = harness.open();
    const { notes } = harness.schema;
    await write(0);
    await write(1);
    const retried: unknown[] = [];
    uow.lifecycle.on('retry', ({ error }) => retried.push((error as Error).cause));
    const holding = [latch(), latch()];
    const cross = (own: number) =>
      uow.run(
        async () => {
          const sign = (id: number) =>
            uow.db
              .update(notes)
              .set({ body: `${own}` })
              .where(eq(notes.id, id));
          await sign(own);
          holding[own]!.open();
          await holding[1 - own]!.opened;
          await sign(1 - own).catch(() => undefined);
        },
        { retry: 3 },
      );
    await Promise.all([0, 1].map(cross));
    expect(retried[0]).toBeInstanceOf(DeadlockError);
    const [first, second] = await uow.db.select().from(notes);
    expect(first!.body).toBe(second!.body);
  });

  test('a unit that waits for a lock does not hold up those it would have committed with', async () => {
    const app = openUnits(harness, { storeOptions: { lockTimeout: 600_000 } });
    const { add, counters, record } = app;
    await add('a', 1);
    const holder = await hold(app, () => counters.get('a', { lock: true }));
    const blocked = await hold(app, async () => (await counters.get('a')).add());
    const free = await hold(app, () => record('b'));
    void blocked.finish();
    await free.finish();
    await holder.finish();
    await blocked.done;
    expect(await app.stored()).toEqual(['a', 'a', 'b']);
  });
});
