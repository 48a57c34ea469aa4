import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CommitOutcomeUnknownError,
  TransactionStateError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
} from 'aftercommit';
import { expect, test } from 'vitest';
import { Cart } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { forever, latch, rejection } from '../support/latch.js';
import {
  boom,
  fail,
  hold,
  NESTED,
  NEW,
  openFaulty,
  openUnits,
  poolOfOne,
  tick,
  traced,
} from '../support/units.js';

/** Longer than a test may take, so that only the interruption can end a wait. */
const PATIENT = { lockTimeout: 600_000 };

function aborter() {
  const controller = new AbortController();
  return { signal: controller.signal, abort: () => controller.abort(boom) };
}

onStores({}, (harness) => {
  test('a unit that stalls past its timeout is rolled back, frees its lock and writes no more', async () => {
    const { uow, put, stored } = openUnits(harness, { storeOptions: poolOfOne(harness) });
    await uow.run(() => put('warm'));
    const [go, late] = [latch(), latch<unknown>()];
    const unit = uow.run(
      async () => {
        await put('a').catch(() => undefined);
        await go.opened;
        late.open(await rejection(put('b')));
      },
      { timeout: 100 },
    );
    await expect(unit).rejects.toThrow(TransactionTimeoutError);
    await uow.run(() => put('a'));
    go.open();
    expect(await late.opened).toBeInstanceOf(TransactionStateError);
    expect(await stored()).toEqual(['a', 'warm']);
  });

  test('a busy loop that starves the timer does not get its commit', async () => {
    const { uow, record, stored } = openUnits(harness);
    const spin = () => {
      record('a');
      for (const end = performance.now() + 10; performance.now() < end;);
    };
    await expect(uow.run(spin, { timeout: 5 })).rejects.toThrow(TransactionTimeoutError);
    const twice = () => {
      spin();
      record('b');
    };
    await expect(uow.run(twice, { timeout: 5 })).rejects.toThrow(TransactionTimeoutError);
    expect(await stored()).toEqual([]);
  });

  test('a signal rejects with its reason, and one that has aborted starts nothing', async () => {
    const app = openUnits(harness);
    const { signal, abort } = aborter();
    const unit = await hold(app, () => app.put('a'), { signal });
    abort();
    expect(await rejection(unit.done)).toBe(boom);
    expect(await rejection(app.uow.run(() => app.heard.push('ran'), { signal }))).toBe(boom);
    expect([await app.stored(), app.heard]).toEqual([[], []]);
  });

  test('many units on one signal add one listener to it, and leave none', async () => {
    const { uow } = openUnits(harness);
    const { signal, abort } = aborter();
    await uow.run(tick, { signal });
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    const units = Array.from({ length: 20 }, () => rejection(uow.run(() => forever, { signal })));
    await uow.run(tick, { signal });
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    abort();
    expect(await Promise.all(units)).toEqual(Array(20).fill(boom));
  });

  test("a nested unit's timeout costs its savepoint, and a joined unit's the transaction", async () => {
    const { uow, record, stored } = openUnits(harness);
    const stall = () => {
      record('lost');
      return forever;
    };
    await uow.run(async () => {
      record('a');
      await expect(uow.run(stall, { ...NESTED, timeout: 5 })).rejects.toThrow(
        TransactionTimeoutError,
      );
    });
    const owner = uow.run(() => rejection(uow.run(stall, { timeout: 5 })));
    await expect(owner).rejects.toThrow(UnexpectedRollbackError);
    expect(await stored()).toEqual(['a']);
  });

  test('an interruption also rejects the hanging units that share the transaction', async () => {
    const app = openUnits(harness);
    const { signal, abort } = aborter();
    let inner: Promise<unknown>[] = [];
    const start = () => {
      inner = [{}, NESTED].map((options) => rejection(app.uow.run(() => forever, options)));
    };
    const unit = await hold(app, start, { signal });
    abort();
    expect(await Promise.all([rejection(unit.done), ...inner])).toEqual([boom, boom, boom]);
  });

  test.each(['lock', 'shared commit'] as const)(
    'a unit that waits for a %s gives up, and writes nothing later',
    async (what) => {
      const app = openUnits(harness, { storeOptions: { ...PATIENT, ...poolOfOne(harness) } });
      const { uow, put, record } = app;
      const holder = await hold(app, () => put('holder'));
      const waiter = uow.run(() => (what === 'lock' ? put : record)('waiter'), { timeout: 30 });
      await expect(waiter).rejects.toThrow(TransactionTimeoutError);
      await holder.finish();
      await uow.run(() => record('next'));
      expect(await app.stored()).toEqual(['holder', 'next']);
    },
  );

  test.each(['record', 'put'] as const)(
    'an abort during COMMIT waits for the answer (%s)',
    async (how) => {
      const app = await openFaulty(harness);
      const { signal, abort } = aborter();
      app.faults.once('answer', () => {
        abort();
        return tick();
      });
      await app.uow.run(() => app[how]('a'), { signal });
      expect(app.heard).toEqual(['a']);
    },
  );

  test('an abort during a COMMIT that gets no answer leaves the outcome unknown', async () => {
    const { uow, faults, record, put, heard } = await openFaulty(harness);
    const trace: string[] = [];
    const units: Promise<unknown>[] = [];
    for (const step of [put, record] as ((id: string) => unknown)[]) {
      const { signal, abort } = aborter();
      const sent = latch();
      faults.once('answer', () => {
        abort();
        sent.open();
        return forever;
      });
      const work = async () => {
        uow.register({ afterCompletion: (status) => trace.push(status) });
        await step(step.name);
      };
      units.push(rejection(uow.run(work, { signal })));
      await sent.opened;
    }
    for (const error of await Promise.all(units))
      expect(error).toBeInstanceOf(CommitOutcomeUnknownError);
    expect([trace, heard]).toEqual([['unknown', 'unknown'], []]);
  });

  test('once a unit has committed, an abort changes nothing', async () => {
    const { uow, record } = openUnits(harness);
    const { signal, abort } = aborter();
    const trace: string[] = [];
    uow.on('Added', abort);
    await uow.run(
      () => {
        record('a');
        uow.register(traced(trace, 'a', { afterCommit: tick }));
      },
      { signal },
    );
    expect(trace.at(-1)).toBe('a committed');
  });
});

// These lie wholly above the store, and each takes the full grace period.
onStores({ sql: false }, (harness) => {
  test.each([
    'suspend',
    'resume',
    'savepoint',
    'savepointRollback',
    'beforeCommit',
    'beforeCompletion',
  ])('a callback that hangs in %s does not keep an aborted unit or its lock', async (callback) => {
    const { uow, put, stored } = openUnits(harness, { storeOptions: PATIENT });
    const { signal, abort } = aborter();
    const hang = () => {
      abort();
      return forever;
    };
    const unit = uow.run(
      async () => {
        uow.register({ [callback]: hang });
        await put('a');
        await uow.run(() => undefined, { ...NEW, signal });
        await rejection(uow.run(fail, NESTED));
      },
      { signal },
    );
    expect(await rejection(unit)).toBe(boom);
    await uow.run(() => put('b'));
    expect(await stored()).toEqual(['b']);
  });

  test('the timeout of a unit that ended in time does not strike later', async () => {
    const { uow, counters } = openUnits(harness);
    const start = () => ({ late: sleep(550).then(() => counters.find('a')) });
    const { late } = await uow.run(start, { propagation: 'supports', timeout: 500 });
    expect(await late).toBeUndefined();
  });

  test('a resource that is never made does not keep a unit past its timeout', async () => {
    const { uow } = openUnits(harness);
    const resource = uow.resource({ create: () => forever });
    await expect(uow.run(resource, { timeout: 20 })).rejects.toThrow(TransactionTimeoutError);
  });

  test('a unit that gave up on a shared commit is not committed by its second try', async () => {
    const { uow, faults, record, stored } = await openFaulty(harness);
    const { signal, abort } = aborter();
    faults.once('commit', () => {
      abort();
      return impatient.then(fail);
    });
    const impatient = rejection(uow.run(() => record('impatient'), { signal }));
    await uow.run(() => record('patient'));
    expect(await stored()).toEqual(['patient']);
  });

  test('a unit that is aborted during a shared commit that is refused gets no second try', async () => {
    const { uow, faults, record, stored } = await openFaulty(harness);
    const { signal, abort } = aborter();
    faults.once('commit', () => {
      abort();
      return fail();
    });
    const impatient = rejection(uow.run(() => record('impatient'), { signal }));
    await uow.run(() => record('patient'));
    expect(await impatient).toBe(boom);
    expect(await stored()).toEqual(['patient']);
  });

  test('a nested unit that nobody awaits cannot write beside its owner’s shared commit', async () => {
    const { uow, carts, put, stored } = openUnits(harness);
    for (let ticks = 0; ticks < 12; ticks++) {
      let straggler: Promise<unknown> = Promise.resolve();
      await uow.run(() => {
        carts.add(new Cart(String(ticks)));
        for (let tick = 0; tick < ticks; tick++) straggler = straggler.then(() => undefined);
        straggler = straggler.then(() => uow.run(() => undefined, NESTED)).catch(() => undefined);
      });
      await straggler;
      expect(await carts.find(String(ticks))).toBeDefined();
    }
    await uow.run(() => put('after'));
    expect(await stored()).toEqual(['after']);
  });
});

onStores({ sql: true }, (harness) => {
  test("a nested unit's timeout holds while its parent's aggregates wait to be saved", async () => {
    const app = openUnits(harness, { storeOptions: { ...PATIENT, ...poolOfOne(harness) } });
    const { uow, carts } = app;
    const holder = await hold(app, () => app.put('holder'));
    await uow.run(async () => {
      carts.add(new Cart('1'));
      await expect(uow.run(fail, { ...NESTED, timeout: 20 })).rejects.toThrow(
        TransactionTimeoutError,
      );
      await holder.finish();
    });
    expect(await carts.find('1')).toBeDefined();
  });
});

onStores({ server: true }, (harness) => {
  test("a timeout cancels the running statement, and a nested unit's owner carries on", async () => {
    const other = harness.open();
    const blocker = await hold(other, () => other.write(1));
    const { uow, write, rows } = harness.open({ storeOptions: { ...PATIENT, poolSize: 1 } });
    await rows();
    await expect(uow.run(() => write(1), { timeout: 100 })).rejects.toThrow(
      TransactionTimeoutError,
    );
    // This connection survives only if the statement was cancelled, not cut off.
    await uow.run(async () => {
      await write(2);
      await expect(uow.run(() => write(1), { ...NESTED, timeout: 100 })).rejects.toThrow(
        TransactionTimeoutError,
      );
      await write(3);
    });
    await rejection(blocker.finish(fail));
    expect(await rows()).toEqual([2, 3]);
  });

  test("a timeout ends the wait for an aggregate's lock, with a certain rollback", async () => {
    const app = openUnits(harness, { storeOptions: PATIENT });
    const { uow, counters, add } = app;
    await add('a', 1);
    const lock = () => counters.get('a', { lock: true });
    const holder = await hold(app, lock);
    for (const work of [lock, () => add('a', 1)]) {
      await expect(uow.run<unknown>(work, { timeout: 100 })).rejects.toThrow(
        TransactionTimeoutError,
      );
    }
    await holder.finish();
    expect((await uow.run(lock)).version).toBe(1);
  });
});
