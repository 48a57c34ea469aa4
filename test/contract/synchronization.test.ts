import {
  ConcurrencyError,
  DISPATCH_ORDER,
  EndlessChainError,
  InvalidArgumentError,
  PostCommitError,
  type Synchronization,
  TransactionStateError,
  UnexpectedRollbackError,
} from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail, NESTED, NEW, openUnits, tick, traced } from '../support/units.js';

onStores({}, (harness) => {
  describe('the list', () => {
    test('runs by order, then registration, one at a time, with dispatch among them', async () => {
      const { uow, record, heard } = openUnits(harness);
      await uow.run(() => {
        const orders = { none: undefined, late: DISPATCH_ORDER + 1, first: -1, tie1: 5, tie2: 5 };
        for (const [name, order] of Object.entries(orders)) {
          uow.register({ order, afterCommit: () => tick().then(() => heard.push(name)) });
        }
        record('event');
      });
      expect(heard).toEqual(['first', 'tie1', 'tie2', 'event', 'late', 'none']);
    });

    test('is inside the transaction up to the commit, and outside after it', async () => {
      const { uow } = openUnits(harness);
      const seen: unknown[] = [];
      const look = (argument?: unknown) => seen.push([uow.inTransaction, argument]);
      const callbacks = {
        beforeCommit: look,
        beforeCompletion: look,
        afterCommit: look,
        afterCompletion: look,
      };
      await uow.run(() => uow.register(callbacks), { readOnly: true });
      expect(seen).toEqual([
        [true, true],
        [true, undefined],
        [false, undefined],
        [false, 'committed'],
      ]);
    });

    async function throwingIn(callback: keyof Synchronization) {
      const { uow, record, stored, errors } = openUnits(harness);
      const trace: string[] = [];
      const outcome = await uow
        .run(() => {
          record('a');
          uow.register({ [callback]: () => Promise.reject(boom) });
          uow.register(traced(trace, 'next'));
          return 7;
        })
        .catch((error: unknown) => error);
      const reported = errors.splice(0).map(({ context }) => context.source);
      return { outcome, trace, reported, stored: await stored() };
    }
    const committed = [
      'next beforeCommit',
      'next beforeCompletion',
      'next afterCommit',
      'next committed',
    ];

    test('a throw in beforeCommit rolls back, and reaches the caller', async () => {
      expect(await throwingIn('beforeCommit')).toEqual({
        outcome: boom,
        trace: ['next beforeCompletion', 'next rolledBack'],
        reported: [],
        stored: [],
      });
    });

    test.each(['beforeCompletion', 'afterCompletion'] as const)(
      'a throw in %s goes to onError',
      async (callback) => {
        expect(await throwingIn(callback)).toEqual({
          outcome: 7,
          trace: committed,
          reported: [callback],
          stored: ['a'],
        });
      },
    );

    test('after a throw in afterCommit the rest run, and the caller learns that it committed', async () => {
      const { outcome, ...rest } = await throwingIn('afterCommit');
      expect(outcome).toBeInstanceOf(PostCommitError);
      expect(outcome).toMatchObject({ committed: true, errors: [boom], result: 7 });
      expect(rest).toEqual({ trace: committed, reported: [], stored: ['a'] });
    });

    test('a save that fails rolls back, and reaches the caller', async () => {
      const { uow, add, record } = openUnits(harness);
      await add('taken', 1);
      const trace: string[] = [];
      const unit = uow.run(() => {
        record('taken');
        uow.register(traced(trace, 'a'));
      });
      await expect(unit).rejects.toThrow(ConcurrencyError);
      expect(trace).toEqual(['a beforeCommit', 'a beforeCompletion', 'a rolledBack']);
    });

    test('callbacks and events that are added in beforeCommit take part in it', async () => {
      const { uow, record, stored } = openUnits(harness);
      const trace: string[] = [];
      uow.on('Added', ({ aggregateId }) => trace.push(aggregateId), { phase: 'beforeCommit' });
      await uow.run(() => {
        record('a');
        uow.register({ beforeCommit: () => uow.register({ beforeCommit: () => record('b') }) });
      });
      expect([trace, await stored()]).toEqual([
        ['a', 'b'],
        ['a', 'b'],
      ]);
    });

    test.each([1, 2])('beforeCommit callbacks that each add %i more are stopped', async (count) => {
      const { uow, record, stored } = openUnits(harness);
      const beforeCommit = () => {
        for (let index = 0; index < count; index++) uow.register({ beforeCommit });
      };
      const unit = uow.run(() => {
        record('a');
        beforeCommit();
      });
      await expect(unit).rejects.toThrow(EndlessChainError);
      expect(await stored()).toEqual([]);
    });

    test('an event that is recorded in beforeCompletion is refused, not dropped', async () => {
      const { uow, record, errors } = openUnits(harness);
      await uow.run(() => uow.register({ beforeCompletion: () => record('late') }));
      expect(errors.splice(0)).toMatchObject([{ error: { name: 'TransactionStateError' } }]);
    });

    test('register needs a transaction and functions; afterCommit without one runs at once', async () => {
      const { uow, errors } = openUnits(harness);
      expect(() => uow.register({})).toThrow(TransactionStateError);
      for (const bad of [fail, { afterCommit: Promise.resolve() }, { order: NaN }]) {
        await expect(uow.run(() => uow.register(bad as Synchronization))).rejects.toThrow(
          InvalidArgumentError,
        );
      }
      expect(() => uow.afterCommit(fail)).toThrow(boom);
      uow.afterCommit(() => tick().then(fail));
      await uow.idle();
      expect(errors.splice(0)).toMatchObject([{ error: boom, context: { source: 'afterCommit' } }]);
    });
  });

  describe('resources', () => {
    function cacheBuffer() {
      const app = openUnits(harness);
      const batches: string[][] = [];
      const buffer = app.uow.resource({
        create: (): string[] => [],
        savepoint(keys) {
          const { length } = keys;
          return () => (keys.length = length);
        },
        afterCommit: (keys) => batches.push(keys),
      });
      return { ...app, batches, buffer };
    }

    test('a buffer of cache writes is sent in one batch, after a commit only', async () => {
      const { uow, buffer, batches } = cacheBuffer();
      const lose = () => buffer().push('lost') && fail();
      await rejection(uow.run(lose));
      await uow.run(async () => {
        await rejection(uow.run(lose, NESTED));
        buffer().push('a');
        await uow.run(() => buffer().push('b'));
        await uow.run(() => buffer().push('apart'), NEW);
        await rejection(uow.run(lose, NESTED));
        await uow.run(() => buffer().push('c'), NESTED);
        expect(batches).toEqual([['apart']]);
      });
      expect(batches).toEqual([['apart'], ['a', 'b', 'c']]);
      expect(buffer).toThrow(TransactionStateError);
    });

    test.each([
      ['beforeCompletion', ['suspend', 'resume', 'release', 'afterCommit', 'committed']],
      ['afterCompletion', ['suspend', 'resume', 'afterCommit', 'release', 'committed']],
    ] as const)(
      'one that is released in %s is cleaned up even if that throws',
      async (releaseAt, expected) => {
        const { uow, errors } = openUnits(harness);
        const resource = uow.resource({
          releaseAt,
          create: async (): Promise<string[]> => [],
          suspend: (trace) => trace.push('suspend'),
          resume: (trace) => trace.push('resume'),
          afterCommit: (trace) => trace.push('afterCommit'),
          release: (trace) => trace.push('release') && fail(),
          cleanup: (trace, status) => trace.push(status),
        });
        const trace = await uow.run(async () => {
          await resource();
          await uow.run(() => undefined, NEW);
          return resource();
        });
        expect(trace).toEqual(expected);
        expect(errors.splice(0)).toMatchObject([{ error: boom }]);
      },
    );

    test('one is cleaned up once after a rollback, and never if it was not made', async () => {
      const { uow } = openUnits(harness);
      const outcomes: string[] = [];
      const cleanup = (_: unknown, status: string) => outcomes.push(status);
      const made = uow.resource({ create: () => 1, cleanup });
      const unmade = uow.resource({ create: () => Promise.reject(boom), cleanup });
      await rejection(uow.run(() => made() + made() && unmade()));
      expect(outcomes).toEqual(['rolledBack']);
    });

    test("one that cannot undo a savepoint's work dooms the transaction", async () => {
      const { uow } = openUnits(harness);
      const resource = uow.resource({ create: () => 1, savepoint: () => fail });
      const unit = uow.run(() => resource() && rejection(uow.run(fail, NESTED)));
      await expect(unit).rejects.toThrow(UnexpectedRollbackError);
    });
  });

  describe('lifecycle events', () => {
    test('tell of each attempt of each transaction', async () => {
      const { uow, add, record } = openUnits(harness);
      await add('taken', 1);
      const events: unknown[] = [];
      uow.lifecycle.on('*', (type, event) => events.push({ type, ...event }));
      const ids = ['taken', 'free'];
      await uow.run(() => uow.run(() => record(ids.shift()!)), { name: 'pay', retry: 1 });
      const [name, duration, error] = [
        'pay',
        expect.any(Number),
        expect.any(ConcurrencyError),
      ] as unknown[];
      expect(events).toEqual([
        { type: 'begin', name, attempt: 1 },
        { type: 'rollback', name, attempt: 1, outcome: 'rolledBack', duration, error },
        { type: 'retry', name, attempt: 1, error },
        { type: 'begin', name, attempt: 2 },
        { type: 'commit', name, attempt: 2, outcome: 'committed', duration },
      ]);
    });

    test('have listeners that are outside any transaction, and disturb nothing', async () => {
      const { uow, errors } = openUnits(harness);
      const inside: boolean[] = [];
      const rejected = latch();
      const listener = (): unknown => rejected.opened.then(fail);
      uow.lifecycle.on('begin', fail);
      uow.lifecycle.on('commit', listener);
      uow.lifecycle.on('*', () => inside.push(uow.inTransaction));
      expect(await uow.run(() => uow.run(() => 7, NEW))).toBe(7);
      rejected.open();
      await tick();
      expect(inside).toEqual([false, false, false, false]);
      expect(errors.splice(0).map(({ context }) => context.source)).toEqual(
        Array(4).fill('lifecycle'),
      );
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('a write in beforeCompletion joins the transaction, and one in afterCommit commits by itself', async () => {
    const { uow, write, rows } = harness.open();
    await uow.run(() =>
      uow.register({ beforeCompletion: () => write(1), afterCommit: () => write(2) }),
    );
    const unit = uow.run(() => {
      uow.register({ beforeCompletion: () => write(3), afterCompletion: () => write(4) });
      fail();
    });
    await rejection(unit);
    expect(await rows()).toEqual([1, 2, 4]);
  });
});
