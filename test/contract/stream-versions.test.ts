// A database that has gone back in time, and the gaps that it could leave in a stream.
import { ConcurrencyError } from 'aftercommit';
import { describe, expect, test, vi } from 'vitest';
import { connect } from '../../src/infra/stores/store.js';
import type { EventRow, Where } from '../../src/infra/stores/records.js';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { rejection } from '../support/latch.js';
import { hold } from '../support/units.js';

onStores({}, (harness) => {
  async function lose(aggregateId: string, version: Where<EventRow>['version']): Promise<void> {
    const backend = connect(harness.store());
    await backend.open();
    await backend.direct.delete('events', { aggregateType: 'counter', aggregateId, version });
    await backend.close();
  }

  function open() {
    const app = harness.open();
    const amounts = async (id: string) =>
      (await app.counters.history(id)).map(
        ({ version, data }) => `${version}: ${(data as { amount: number }).amount}`,
      );
    return { ...app, amounts };
  }

  describe.each([
    ['a shared commit', false],
    ['a transaction of its own', true],
  ])('in %s, an append is refused', (_, flushes) => {
    /** A unit that has loaded the counter, and adds to it when it is told to. */
    async function loaded({ uow, counters }: ReturnType<typeof open>, id: string) {
      const unit = await hold({ uow }, () => counters.get(id));
      return () =>
        unit.finish(async () => {
          const counter = await counters.get(id);
          counter.add(100);
          counter.add(200);
          if (flushes) await uow.flush();
        });
    }

    test('if the version that was loaded is gone, and its neighbours commit', async () => {
      const app = open();
      for (const id of ['a', 'b', 'c']) await app.add(id, 1, 2);
      const units = [await loaded(app, 'a'), await loaded(app, 'b'), await loaded(app, 'c')];
      await lose('b', 2);
      const [a, b, c] = units.map((finish) => finish());
      const error = await rejection(b!);
      await Promise.all([a, c]);
      expect(error).toBeInstanceOf(ConcurrencyError);
      expect(error).toMatchObject({ aggregateId: 'b', expectedVersion: 2, actualVersion: 1 });
      expect(await app.amounts('b')).toEqual(['1: 1']);
      expect(await app.amounts('c')).toEqual(['1: 1', '2: 2', '3: 100', '4: 200']);
    });

    test('if the whole stream is gone', async () => {
      const app = open();
      await app.add('a', 1);
      const finish = await loaded(app, 'a');
      await lose('a', 1);
      expect(await rejection(finish())).toMatchObject({ expectedVersion: 1, actualVersion: 0 });
      expect(await app.amounts('a')).toEqual([]);
    });

    test('if another event has taken the number of the one that was loaded', async () => {
      const app = open();
      await app.add('a', 1, 2);
      const finish = await loaded(app, 'a');
      await lose('a', 2);
      await app.add('a', 7);
      expect(await rejection(finish())).toBeInstanceOf(ConcurrencyError);
      expect(await app.amounts('a')).toEqual(['1: 1', '2: 7']);
    });

    test('if its numbers are free, but the stream goes on behind them', async () => {
      const app = open();
      await app.add('a', 1);
      const finish = await loaded(app, 'a');
      await app.add('a', 2, 3, 4);
      await lose('a', { in: [2, 3] });
      expect(await rejection(finish())).toMatchObject({ expectedVersion: 1, actualVersion: 4 });
      expect(await app.amounts('a')).toEqual(['1: 1', '4: 4']);
    });

    test('if the aggregate is new, and its id has a stream that lacks its start', async () => {
      const app = open();
      await app.add('a', 1, 2);
      await lose('a', 1);
      const adding = app.uow.run(async () => {
        app.counters.add(Counter.with('a', 5));
        if (flushes) await app.uow.flush();
      });
      expect(await rejection(adding)).toMatchObject({ expectedVersion: 0, actualVersion: 2 });
    });
  });

  test('a retry works on what the database has now', async () => {
    const { uow, counters, add, amounts } = open();
    await add('a', 1, 2);
    const seen: number[] = [];
    await uow.run(
      async () => {
        const counter = await counters.get('a');
        if (seen.push(counter.state.total) === 1) await lose('a', 2);
        counter.add(10);
      },
      { retry: 1 },
    );
    expect([seen, await amounts('a')]).toEqual([
      [3, 1],
      ['1: 1', '2: 10'],
    ]);
  });

  test('a stream with gaps loads at its last version, and can be written', async () => {
    const { uow, counters, add, amounts } = open();
    for (const id of ['a', 'b']) await add(id, 1, 2, 3, 4, 5);
    await lose('a', { in: [1, 3, 4] });
    const both = await Promise.all([counters.get('a'), counters.get('b')]);
    expect(both.map(({ version, state }) => [version, state.total])).toEqual([
      [5, 7],
      [5, 15],
    ]);
    expect((await counters.get('a', { asOf: 4 })).version).toBe(2);
    await uow.run(async () => (await counters.get('a', { expectedVersion: 5 })).add(6));
    await uow.run(async () => (await counters.get('a', { lock: true })).add(7));
    expect(await amounts('a')).toEqual(['2: 2', '5: 5', '6: 6', '7: 7']);
  });

  test('a long stream with a gap is replayed once', async () => {
    const { counters, add } = open();
    await add('a', ...Array<number>(2100).fill(1));
    await lose('a', { lte: 50 });
    const { version, state } = await counters.get('a');
    expect([version, state.total]).toEqual([2100, 2050]);
  });

  test("a redaction of a stream with a gap reaches the unit's instance", async () => {
    const { uow, counters, add } = open();
    await add('a', 1, 2, 3);
    await lose('a', 2);
    const total = await uow.run(async () => {
      const counter = await counters.get('a');
      await counters.redact('a', () => ({ amount: 10 }));
      return counter.state.total;
    });
    expect(total).toBe(20);
  });

  test('a snapshot is trusted only if the stream has its version', async () => {
    const { uow, add } = open();
    const counters = uow.repository(Counter, { snapshots: { every: 3, stateVersion: 1 } });
    await add('a', 1, 2, 4);
    await counters.get('a');
    const backend = connect(harness.store());
    await backend.open();
    await vi.waitFor(
      async () => expect(await backend.direct.count('snapshots', { version: 3 })).toBe(1),
      10_000,
    );
    await backend.close();
    // From the snapshot alone, with no event after it.
    await uow.run(async () => (await counters.get('a')).add(8));
    await lose('a', 3);
    const { version, state } = await counters.get('a');
    expect([version, state.total]).toEqual([4, 11]);
  });
});

onStores({ server: true }, (harness) => {
  test('serializable units that add different aggregates do not fail each other', async () => {
    const { uow, counters } = harness.open();
    const put = (id: string) => {
      counters.add(Counter.with(id, 1));
      return uow.flush();
    };
    const first = await hold({ uow }, () => put('a'), { isolation: 'serializable' });
    const second = await hold({ uow }, () => put('b'), { isolation: 'serializable' });
    await first.finish(() => put('c'));
    await second.finish(() => put('d'));
    for (const id of 'abcd') expect((await counters.get(id)).version).toBe(1);
  });
});
