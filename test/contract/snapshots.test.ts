import { createUnitOfWork } from 'aftercommit';
import { expect, onTestFinished, test } from 'vitest';
import { Counter, type CounterEvent } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { Box, Money, spelledOut } from '../support/values.js';

function open(harness: Harness, stateVersion = 1, every = 5) {
  let replayed = 0;
  class Watched extends Counter {
    protected override evolve(state: { total: number }, event: CounterEvent) {
      replayed++;
      return super.evolve(state, event);
    }
  }
  const errors: unknown[] = [];
  const uow = createUnitOfWork({ store: harness.store(), onError: (error) => errors.push(error) });
  onTestFinished(async () => {
    await uow.close();
    expect(errors).toEqual([]);
  });
  const counters = uow.repository(Watched, { snapshots: { every, stateVersion } });
  const change = async (edit: (counter: Counter) => unknown) => {
    await uow.run(async () => {
      const counter = (await counters.find('c')) ?? new Watched('c');
      counters.add(counter);
      await edit(counter);
    });
    await uow.idle();
  };
  return {
    uow,
    counters,
    change,
    add: (count: number) =>
      change((counter) => Array.from({ length: count }, () => counter.add(2))),
    /** Also says how many events the load had to replay. */
    async load() {
      replayed = 0;
      const { version, state } = await counters.get('c');
      const result = { version, total: state.total, replayed };
      await uow.idle();
      return result;
    },
  };
}

onStores({}, (harness) => {
  test('a load gives the same state and version with a snapshot and without', async () => {
    const app = open(harness);
    const plain = harness.open().counters;
    for (let version = 1; version <= 12; version++) {
      await app.add(1);
      expect(await app.load()).toEqual({ version, total: version * 2, replayed: version % 5 });
      expect(await plain.get('c')).toMatchObject({ version, state: { total: version * 2 } });
    }
    expect((await app.counters.get('c', { asOf: 3 })).state.total).toBe(6);
  });

  test('a snapshot keeps every kind of state exactly', async () => {
    let replayed = 0;
    class Rich extends Box {
      protected override evolve() {
        replayed++;
        const byId = Object.assign(Object.create(null) as object, { a: new Money(1n, 'EUR') });
        return { byId, unset: undefined, seen: new Set([new Date(1)]), text: '\0' };
      }
    }
    const { uow } = harness.open();
    const boxes = uow.repository(Rich, { snapshots: { every: 1, stateVersion: 1 } });
    const box = new Rich('b');
    box.put(1);
    await uow.run(() => boxes.add(box));
    await uow.idle();
    replayed = 0;
    expect(spelledOut((await boxes.get('b')).state)).toEqual(spelledOut(box.state));
    expect(replayed).toBe(0);
  });

  test('state that was changed behind evolve does not reach a snapshot', async () => {
    const app = open(harness);
    await app.add(4);
    await app.change((counter) => {
      counter.add(2);
      counter.state.total = 999;
    });
    expect(await app.load()).toEqual({ version: 5, total: 10, replayed: 0 });
  });

  test('nor does it when a load outside a unit takes the snapshot', async () => {
    const app = open(harness);
    await harness.open().add('c', 2, 2, 2, 2, 2);
    (await app.counters.get('c')).state.total = 999;
    await app.uow.idle();
    expect(await app.load()).toEqual({ version: 5, total: 10, replayed: 0 });
  });

  test('a unit that fails leaves no snapshot', async () => {
    const app = open(harness);
    await app.add(4);
    const failed = app.change(async (counter) => {
      counter.add(100);
      await app.uow.flush();
      throw new Error('no');
    });
    await expect(failed).rejects.toThrow('no');
    await harness.open().add('c', 2);
    expect(await app.load()).toEqual({ version: 5, total: 10, replayed: 5 });
  });

  test('a snapshot of another state version is ignored and rebuilt', async () => {
    await open(harness, 1).add(7);
    const app = open(harness, 2);
    expect(await app.load()).toEqual({ version: 7, total: 14, replayed: 7 });
    expect(await app.load()).toEqual({ version: 7, total: 14, replayed: 0 });
  });

  test('several pages of events may follow a snapshot', async () => {
    const app = open(harness);
    await app.add(5);
    await harness.open().add('c', ...Array<number>(2001).fill(2));
    expect(await app.load()).toEqual({ version: 2006, total: 4012, replayed: 2001 });
  });

  test('a state that cannot be stored goes to onError, and costs only the snapshot', async () => {
    class Odd extends Box {
      protected override evolve() {
        return { call: () => 1 };
      }
    }
    const { uow, errors } = harness.open();
    const boxes = uow.repository(Odd, { snapshots: { every: 1, stateVersion: 1 } });
    const box = new Odd('b');
    box.put(1);
    await uow.run(() => boxes.add(box));
    await uow.idle();
    expect(errors.splice(0)).toMatchObject([
      { error: { path: 'state.call' }, context: { source: 'snapshot' } },
    ]);
    expect(await boxes.history('b')).toHaveLength(1);
  });
});

onStores({ sql: true }, (harness) => {
  test.each([`state = '{"total":999}'`, `state = '{"tot'`, 'version = 6', `checksum = ''`])(
    'a corrupt snapshot is ignored and rebuilt (%s)',
    async (damage) => {
      const app = open(harness);
      await app.add(7);
      await harness.database.query(`update aftercommit_snapshots set ${damage}`);
      expect(await app.load()).toEqual({ version: 7, total: 14, replayed: 7 });
      expect(await app.load()).toEqual({ version: 7, total: 14, replayed: 0 });
    },
  );

  test('a snapshot ahead of the log is ignored, and replaced before the log reaches it', async () => {
    const app = open(harness);
    await app.add(7);
    await harness.database.query('delete from aftercommit_events where version > 2');
    expect(await app.load()).toEqual({ version: 2, total: 4, replayed: 2 });
    await harness.open().add('c', 1, 1, 1, 1, 1);
    expect(await app.load()).toMatchObject({ version: 7, total: 9 });
    await harness.database.query('delete from aftercommit_events');
    expect(await app.counters.find('c')).toBeUndefined();
  });
});
