import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConcurrencyError,
  InvalidArgumentError,
  ReadOnlyError,
  type RunOptions,
  TransactionStateError,
  UnexpectedRollbackError,
  WouldDeadlockError,
} from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import {
  boom,
  fail,
  hold,
  NESTED,
  NEW,
  openUnits,
  poolOfOne,
  tick,
  traced,
} from '../support/units.js';

onStores({}, (harness) => {
  test('a throw after a timer takes back both writes, and calls no handler', async () => {
    const { uow, put, stored, heard } = openUnits(harness);
    const unit = uow.run(async () => {
      await put('a');
      await sleep(1);
      await put('b');
      fail();
    });
    expect(await rejection(unit)).toBe(boom);
    expect([await stored(), heard]).toEqual([[], []]);
  });

  test('a unit gives its result, and rethrows even undefined', async () => {
    const { uow, record, stored } = openUnits(harness);
    expect(await uow.run(() => 7)).toBe(7);
    const nothing = undefined as unknown;
    const unit = uow.run(() => {
      record('a');
      throw nothing;
    });
    expect(await rejection(unit)).toBeUndefined();
    expect(await stored()).toEqual([]);
  });

  test("a unit's failure spares the unit beside it, which never saw its work", async () => {
    const app = openUnits(harness);
    const first = await hold(app, () => app.put('a'));
    expect(await app.counters.find('a')).toBeUndefined();
    const second = app.uow.run(async () => {
      await app.put('b');
      return app.counters.find('a');
    });
    await tick();
    expect(await rejection(first.finish(fail))).toBe(boom);
    expect(await second).toBeUndefined();
    expect([await app.stored(), app.heard]).toEqual([['b'], ['b']]);
  });

  describe('propagation', () => {
    test.each([
      ['required', 'own', 'same'],
      ['requiresNew', 'own', 'own'],
      ['nested', 'own', 'same'],
      ['supports', 'none', 'same'],
      ['notSupported', 'none', 'none'],
      ['mandatory', 'refused', 'same'],
      ['never', 'none', 'refused'],
    ] as const)('%s has transaction: %s outside, %s inside', async (propagation, ...expected) => {
      const { uow } = openUnits(harness);
      const identity = uow.resource({ create: () => ({}) });
      const look = (outer?: object) =>
        uow
          .run(() => (!uow.inTransaction ? 'none' : identity() === outer ? 'same' : 'own'), {
            propagation,
          })
          .catch((error: unknown) => (error instanceof TransactionStateError ? 'refused' : error));
      expect([await look(), await uow.run(() => look(identity()))]).toEqual(expected);
    });

    test('requiresNew commits although its parent fails, and fails without dooming it', async () => {
      const { uow, record, stored } = openUnits(harness);
      await rejection(
        uow.run(async () => {
          record('lost');
          await uow.run(() => record('inner'), NEW);
          fail();
        }),
      );
      await uow.run(async () => {
        record('outer');
        await rejection(uow.run(fail, NEW));
      });
      expect(await stored()).toEqual(['inner', 'outer']);
    });

    test('units that set a transaction aside in parallel suspend it once, before any runs', async () => {
      const { uow } = openUnits(harness);
      const trace: string[] = [];
      await uow.run(async () => {
        uow.register(traced(trace, 'a', { suspend: () => tick().then(() => trace.push('aside')) }));
        const inner = [1, 2].map(() => uow.run(() => trace.push('inner'), NEW));
        uow.register({ resume: () => trace.push('resumed, but never suspended') });
        await Promise.all(inner);
        expect(trace).toEqual(['a suspend', 'aside', 'inner', 'inner', 'a resume']);
      });
    });

    test('a throw in suspend fails the inner unit, and one in resume goes to onError', async () => {
      const { uow, errors } = openUnits(harness);
      const trace: string[] = [];
      await uow.run(async () => {
        uow.register(traced(trace, 'a', { resume: fail }));
        uow.register(traced(trace, 'b', { suspend: fail }));
        uow.register(traced(trace, 'c'));
        expect(await rejection(uow.run(() => trace.push('inner'), NEW))).toBe(boom);
        expect(trace).toEqual(['a suspend', 'b suspend', 'a resume']);
      });
      expect(errors.splice(0)).toMatchObject([{ error: boom, context: { source: 'resume' } }]);
    });
  });

  describe('rollback-only', () => {
    test('a joined unit that throws dooms the owner, with the first error as the cause', async () => {
      const { uow, put, stored, heard } = openUnits(harness);
      const error = await rejection(
        uow.run(async () => {
          await put('a');
          await rejection(uow.run(fail));
          await rejection(uow.run(() => Promise.reject(new Error('second'))));
        }),
      );
      expect(error).toBeInstanceOf(UnexpectedRollbackError);
      expect((error as Error).cause).toBe(boom);
      expect([await stored(), heard]).toEqual([[], []]);
    });

    test('the owner rolls back quietly, and gets its result', async () => {
      const { uow, put, stored } = openUnits(harness);
      const result = await uow.run(async () => {
        await put('a');
        uow.setRollbackOnly();
        return 7;
      });
      expect([result, await stored()]).toEqual([7, []]);
      expect(() => uow.setRollbackOnly()).toThrow(TransactionStateError);
    });

    test('anybody else who asks for a rollback makes the owner reject', async () => {
      const { uow, record, stored } = openUnits(harness);
      const veto = () => uow.setRollbackOnly();
      const askers: (() => unknown)[] = [
        () => uow.run(veto),
        () => uow.register({ beforeCommit: veto }),
        () => uow.register({ beforeCompletion: veto }),
        () => uow.on('Added', veto, { phase: 'beforeCommit' }),
      ];
      for (const ask of askers) {
        const unit = uow.run(async () => {
          record('a');
          await ask();
        });
        await expect(unit).rejects.toThrow(UnexpectedRollbackError);
      }
      expect(await stored()).toEqual([]);
    });
  });

  test('read-only refuses records, adds and locks, in the units that share it too', async () => {
    const { uow, counters, add, record, stored } = openUnits(harness);
    await add('a', 1);
    const readOnly = (work: () => unknown) => uow.run(work, { readOnly: true });
    const change = async () => (await counters.get('a')).add();
    for (const attempt of [
      () => readOnly(change),
      () => readOnly(() => record('b')),
      () => readOnly(() => counters.get('a', { lock: true })),
      () => readOnly(() => uow.run(change, { readOnly: false })),
      () => readOnly(() => uow.run(change, NESTED)),
      () => uow.run(() => readOnly(change)),
    ]) {
      await expect(attempt()).rejects.toThrow(ReadOnlyError);
    }
    await readOnly(() => uow.run(change, NEW));
    expect(await stored()).toEqual(['a', 'a']);
  });

  test('flush runs its callbacks, then writes without committing', async () => {
    const app = openUnits(harness);
    const { uow, counters, record } = app;
    const unit = await hold(app, async () => {
      uow.register({ flush: () => record('a') });
      await uow.flush();
      expect(await counters.history('a')).toHaveLength(1);
    });
    expect([await app.stored(), app.heard]).toEqual([[], []]);
    await unit.finish();
    expect([await app.stored(), app.heard]).toEqual([['a'], ['a']]);
    await expect(uow.flush()).rejects.toThrow(TransactionStateError);
  });

  test('a flush that failed dooms the unit, even if it is caught', async () => {
    const { uow, add, record, put, stored } = openUnits(harness);
    await add('taken', 1);
    const unit = uow.run(async () => {
      record('a');
      await expect(put('taken')).rejects.toThrow(ConcurrencyError);
    });
    await expect(unit).rejects.toThrow(UnexpectedRollbackError);
    expect(await stored()).toEqual(['taken']);
  });

  test('defaults give way to stated options, and leave units that share a transaction alone', async () => {
    const defaults = { readOnly: true, metadata: { tenant: 'none', app: 'shop' } };
    const { uow, record, counters } = openUnits(harness, { defaults });
    await expect(uow.run(() => record('a'), { readOnly: undefined })).rejects.toThrow(
      ReadOnlyError,
    );
    await uow.run(
      async () => {
        await uow.run(() => record('new'), { ...NEW, readOnly: false });
        await uow.run(() => record('joined'));
        await uow.run(() => record('nested'), NESTED);
      },
      { readOnly: false, metadata: { tenant: 't1' } },
    );
    for (const id of ['new', 'joined', 'nested']) {
      expect(await counters.history(id)).toMatchObject([
        { metadata: { tenant: 't1', app: 'shop' } },
      ]);
    }
  });

  describe('work that outlives its unit', () => {
    test('is refused, but may start a unit of its own', async () => {
      const { uow, counters, record, stored } = openUnits(harness);
      const ended = latch();
      const { child } = await uow.run(() => ({
        child: ended.opened.then(async () => {
          expect(uow.inTransaction).toBe(false);
          expect(() => record('late')).toThrow(TransactionStateError);
          expect(() => uow.register({})).toThrow(TransactionStateError);
          expect(() => uow.afterCommit(fail)).toThrow(TransactionStateError);
          await expect(counters.find('a')).rejects.toThrow(TransactionStateError);
          await uow.run(() => record('afresh'));
        }),
      }));
      ended.open();
      await child;
      expect(await stored()).toEqual(['afresh']);
    });

    test('a joined unit that is halfway through its changes fails the owner', async () => {
      const { uow, record, stored } = openUnits(harness);
      const go = latch();
      let child!: Promise<unknown>;
      const owner = uow.run(() => {
        child = rejection(
          uow.run(async () => {
            record('debit');
            await go.opened;
            record('credit');
          }),
        );
      });
      await expect(owner).rejects.toThrow(/joined unit was still making changes/);
      go.open();
      expect(await child).toBeInstanceOf(TransactionStateError);
      expect(await stored()).toEqual([]);
    });
  });

  test("two instances do not see each other's transactions or handlers", async () => {
    const [one, two] = [openUnits(harness), openUnits(harness)];
    const unit = one.uow.run(async () => {
      one.record('one');
      expect(two.uow.inTransaction).toBe(false);
      await two.uow.run(() => two.record('two'));
      fail();
    });
    expect(await rejection(unit)).toBe(boom);
    expect([await one.stored(), one.heard, two.heard]).toEqual([['two'], [], ['two']]);
  });

  describe('nothing waits for itself', () => {
    test('requiresNew with one connection fails at once, and a handler can still start a unit', async () => {
      const { uow, put, record, stored } = openUnits(harness, { storeOptions: poolOfOne(harness) });
      uow.on(
        'Added',
        ({ aggregateId }) => aggregateId === 'outer' && uow.run(() => put('handler')),
      );
      await uow.run(async () => {
        await put('outer');
        await expect(uow.run(() => put('eager'), NEW)).rejects.toThrow(WouldDeadlockError);
        await expect(uow.run(() => record('lazy'), NEW)).rejects.toThrow(WouldDeadlockError);
        const grandchild = () => uow.run(() => uow.run(() => record('deep'), NEW), NEW);
        await expect(grandchild()).rejects.toThrow(WouldDeadlockError);
      });
      expect(await stored()).toEqual(['handler', 'outer']);
    });

    test('requiresNew cannot lock or change what its parent has locked', async () => {
      const { uow, add, counters } = openUnits(harness);
      await add('a', 1);
      const lock = () => counters.get('a', { lock: true });
      await uow.run(async () => {
        await lock();
        await expect(uow.run(lock, NEW)).rejects.toThrow(WouldDeadlockError);
        await expect(uow.run(() => add('a', 1), NEW)).rejects.toThrow(WouldDeadlockError);
      });
    });

    test('a parent that begins while its requiresNew awaits a shared commit does not block it', async () => {
      const { uow, put, record } = openUnits(harness, { storeOptions: poolOfOne(harness) });
      await uow.ready();
      await uow.run(async () => {
        const inner = rejection(uow.run(() => record('inner'), NEW));
        // Far enough for the inner unit to queue, but in the same turn of the event loop.
        for (let step = 0; step < 100; step++) await Promise.resolve();
        await put('outer');
        expect(await inner).toBeInstanceOf(WouldDeadlockError);
      });
    });
  });

  test.each<unknown>([
    null,
    { retries: 1 },
    { propagation: 'requires_new' },
    { isolation: 'snapshot' },
    { readOnly: 'true' },
    { timeout: -1 },
    { retry: 1.5 },
    { signal: {} },
    { metadata: [] },
    { name: 7 },
  ])('the options %j are refused before anything runs', async (options) => {
    await expect(openUnits(harness).uow.run(fail, options as RunOptions)).rejects.toThrow(
      InvalidArgumentError,
    );
  });
});

onStores({ sql: true }, (harness) => {
  test('statements follow their own unit, and a plain write follows none', async () => {
    const app = harness.open();
    const { uow, write, rows } = app;
    const first = await hold(app, async () => {
      await write(1);
      await sleep(1);
      await write(2);
    });
    expect(await rows()).toEqual([]);
    const others = [uow.run(() => write(3)), write(4)];
    await tick();
    await rejection(first.finish(fail));
    await Promise.all(others);
    expect(await rows()).toEqual([3, 4]);
  });

  test('a statement after its unit committed is refused', async () => {
    const { uow, write, rows } = harness.open();
    const ended = latch();
    const { late } = await uow.run(async () => {
      await write(1);
      const both = [() => write(2), () => uow.db.transaction(() => write(3))];
      return { late: both.map((step) => rejection(ended.opened.then(step))) };
    });
    ended.open();
    for (const error of await Promise.all(late))
      expect(error).toBeInstanceOf(TransactionStateError);
    expect(await rows()).toEqual([1]);
  });

  test('a query that a unit returns without awaiting it runs in that unit', async () => {
    const { uow, rows } = harness.open();
    await uow.run(() => {
      uow.setRollbackOnly();
      return uow.db.insert(harness.schema.notes).values({ id: 1 });
    });
    expect(await rows()).toEqual([]);
  });

  test('read-only refuses statements that write, with or without a transaction', async () => {
    const { uow, write, rows } = harness.open();
    const supports = { propagation: 'supports' } as const;
    for (const attempt of [
      () => uow.run(() => write(1), { readOnly: true }),
      () => uow.run(() => write(2).then(() => uow.run(() => write(3), { readOnly: true }))),
      () => uow.run(() => uow.run(() => write(4), supports), { ...supports, readOnly: true }),
    ]) {
      await expect(attempt()).rejects.toThrow(ReadOnlyError);
    }
    expect(await uow.run(rows, { readOnly: true })).toEqual([]);
  });

  test('notSupported autocommits, and cannot take the last connection from its parent', async () => {
    const { uow, write, rows } = harness.open({ storeOptions: poolOfOne(harness) });
    const apart = (id: number) => uow.run(() => write(id), { propagation: 'notSupported' });
    const unit = uow.run(async () => {
      await apart(1);
      await write(2);
      await apart(3);
    });
    await expect(unit).rejects.toThrow(WouldDeadlockError);
    expect(await rows()).toEqual([1]);
  });
});

onStores({ server: true }, (harness) => {
  test('requiresNew writes beside its parent, without seeing its work', async () => {
    const { uow, write, rows } = harness.open();
    const unit = uow.run(async () => {
      await write(1);
      expect(await uow.run(() => write(2).then(rows), NEW)).toEqual([2]);
      fail();
    });
    expect(await rejection(unit)).toBe(boom);
    expect(await rows()).toEqual([2]);
  });
});
