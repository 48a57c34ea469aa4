import {
  AggregateNotFoundError,
  ConcurrencyError,
  InvalidArgumentError,
  ReadOnlyError,
  type RecordedEvent,
  TransactionStateError,
} from 'aftercommit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { Box } from '../support/values.js';

const nested = { propagation: 'nested' } as const;
const dataOf = (events: RecordedEvent[]) => events.map(({ version, data }) => [version, data]);

onStores({}, (harness) => {
  describe('tracking', () => {
    test('two loads give one instance, and both changes are saved', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      await uow.run(async () => {
        const [first, second] = [await counters.get('c'), await counters.get('c')];
        expect(second).toBe(first);
        first.add(2);
        second.add(3);
      });
      expect(dataOf(await counters.history('c'))).toEqual(
        [1, 2, 3].map((amount) => [amount, { amount }]),
      );
    });

    test('parallel loads, through any repository or joined unit, give one instance', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      const loads = [
        () => counters.get('c'),
        () => uow.repository(Counter).get('c', { expectedVersion: 1 }),
        () => uow.run(() => counters.get('c', { expectedVersion: 1 })),
      ];
      const instances = await uow.run(() =>
        Promise.all(
          [...loads, ...loads].map(async (load) => {
            const counter = await load();
            counter.add(1);
            return counter;
          }),
        ),
      );
      expect(new Set(instances).size).toBe(1);
      expect((await counters.get('c')).state.total).toBe(7);
    });

    test('an added aggregate is found in its unit, and has no pending events after it', async () => {
      const { uow, counters } = harness.open();
      const counter = Counter.with('c', 1);
      await uow.run(async () => {
        counters.add(counter);
        counters.add(counter);
        expect(await counters.get('c')).toBe(counter);
        expect(await counters.history('c')).toEqual([]);
        counter.add(2);
      });
      expect([counter.version, counter.pendingEvents]).toEqual([2, []]);
      expect(await counters.history('c')).toHaveLength(2);
    });

    test('an aggregate without events does not exist', async () => {
      const { uow, counters } = harness.open();
      await uow.run(() => counters.add(new Counter('c')));
      expect(await counters.find('c')).toBeUndefined();
      expect(await counters.history('c')).toEqual([]);
      const error = await rejection(counters.get('c'));
      expect(error).toBeInstanceOf(AggregateNotFoundError);
      expect(error).toMatchObject({ aggregateType: 'counter', aggregateId: 'c' });
    });

    test('ids compare exactly, and apart for each class', async () => {
      const { uow, counters } = harness.open();
      const boxes = uow.repository(Box);
      const ids = ['e', 'E', 'é', 'e\u0301', 'e ', ' e', '1', '01', '1.0', '😀', '😁', "'\\%"];
      ids.push('語'.repeat(512), `${'語'.repeat(511)}話`);
      await uow.run(() => {
        ids.forEach((id, index) => counters.add(Counter.with(id, index)));
        boxes.add(Box.holding('e', 'boxed'));
      });
      for (const [index, id] of ids.entries()) {
        expect((await counters.get(id)).state.total).toBe(index);
        expect((await counters.history(id)).map((event) => event.aggregateId)).toEqual([id]);
      }
      expect((await boxes.get('e')).state).toBe('boxed');
      expect(await counters.find('e  ')).toBeUndefined();
    });

    test('bad arguments are refused', async () => {
      const { uow, counters } = harness.open();
      for (const call of [
        () => counters.get('x'.repeat(513)),
        () => counters.history(''),
        () => counters.get('c', { expectedVersion: '1' as never }),
        () => counters.get('c', { version: 1 } as never),
        () => counters.get('c', { asOf: new Date(NaN) }),
        () => counters.get('c', { asOf: 1, lock: true }),
        () => uow.run(() => counters.add(new Box('b') as never)),
        () => uow.run(() => counters.add({} as never)),
      ])
        await expect(call()).rejects.toThrow(InvalidArgumentError);
      await expect(counters.get('c', { lock: true })).rejects.toThrow(TransactionStateError);
    });
  });

  describe('versions', () => {
    test('adding an id that exists is a conflict', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1, 1);
      const error = await rejection(
        uow.run(() => {
          counters.add(Counter.with('other', 1));
          counters.add(Counter.with('c', 5, 5, 5));
        }),
      );
      expect(error).toBeInstanceOf(ConcurrencyError);
      expect(error).toMatchObject({ aggregateId: 'c', expectedVersion: 0, actualVersion: 2 });
      expect(await counters.find('other')).toBeUndefined();
      expect(await counters.history('c')).toHaveLength(2);
    });

    test('a second instance with a tracked id is a conflict at once', async () => {
      const { uow, counters } = harness.open();
      await uow.run(() => {
        counters.add(Counter.with('c', 1));
        expect(() => counters.add(Counter.with('c', 2))).toThrow(ConcurrencyError);
      });
      expect((await counters.get('c')).state.total).toBe(1);
    });

    test.each([false, true])(
      'the loser of a race gets both versions (flush: %s)',
      async (flush) => {
        const { uow, counters, add } = harness.open();
        const other = harness.open();
        await add('c', 1);
        const error = await rejection(
          uow.run(async () => {
            const counter = await counters.get('c');
            await other.add('c', 10, 10);
            for (let count = 0; count < 4; count++) counter.add(100);
            if (flush) await uow.flush();
          }),
        );
        expect(error).toMatchObject({
          code: 'CONCURRENCY_CONFLICT',
          expectedVersion: 1,
          actualVersion: 3,
        });
        expect((await counters.get('c')).state.total).toBe(21);
      },
    );

    test("expectedVersion ignores the unit's own events, and is not retried", async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1, 1);
      await uow.run(async () => {
        (await counters.get('c', { expectedVersion: 2 })).add();
        await counters.get('c', { expectedVersion: 2 });
        await counters.get('c', { expectedVersion: 3 });
      });
      const stale = vi.fn(() => counters.get('c', { expectedVersion: 2 }));
      const conflict = { name: 'ConcurrencyError', expectedVersion: 2, actualVersion: 3 };
      await expect(uow.run(stale, { retry: 3 })).rejects.toMatchObject(conflict);
      expect(stale).toHaveBeenCalledOnce();
      await expect(stale()).rejects.toMatchObject(conflict);
    });

    test('with `lock: true`, writers queue and none conflicts', async () => {
      const apps = [harness.open(), harness.open()];
      await apps[0]!.add('c', 0);
      const seen = await Promise.all(
        Array.from({ length: 12 }, (_, index) => {
          const { uow, counters } = apps[index % 2]!;
          return uow.run(async () => {
            const counter = await counters.get('c', { lock: true });
            counter.add(1);
            return counter.state.total;
          });
        }),
      );
      expect(seen.sort((a, b) => a - b)).toEqual(Array.from({ length: 12 }, (_, n) => n + 1));
    });

    test('locking an instance that has gone stale is a conflict', async () => {
      const { uow, counters, add } = harness.open();
      const other = harness.open();
      await add('c', 1);
      const locked = uow.run(async () => {
        await counters.get('c');
        await other.add('c', 1);
        await counters.get('c', { lock: true });
      });
      await expect(locked).rejects.toMatchObject({ expectedVersion: 1, actualVersion: 2 });
    });
  });

  describe('no event is dropped silently', () => {
    test('an aggregate outside its unit can be read, but neither changed nor added', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      const failed = Counter.with('failed', 1);
      await rejection(
        uow.run(() => {
          counters.add(failed);
          throw new Error('no');
        }),
      );
      const strays = [await uow.run(() => counters.get('c')), await counters.get('c'), failed];
      for (const stray of strays) {
        expect(() => stray.add()).toThrow(TransactionStateError);
        await uow.run(() => {
          expect(() => stray.add()).toThrow(TransactionStateError);
          expect(() => counters.add(stray)).toThrow(TransactionStateError);
        });
        expect([stray.version, stray.state]).toEqual([1, { total: 1 }]);
      }
      expect(() => counters.add(Counter.with('new', 1))).toThrow(TransactionStateError);
    });

    test("another transaction cannot take or change a running unit's aggregate", async () => {
      const { uow, counters } = harness.open();
      await uow.run(async () => {
        const counter = Counter.with('c', 1);
        counters.add(counter);
        await uow.run(
          () => {
            expect(() => counter.add()).toThrow(/another transaction/);
            expect(() => counters.add(counter)).toThrow(TransactionStateError);
          },
          { propagation: 'requiresNew' },
        );
      });
      expect(await counters.history('c')).toHaveLength(1);
    });

    test('beforeCommit can still record; later callbacks cannot', async () => {
      const { uow, counters } = harness.open();
      const counter = Counter.with('c', 1);
      const refused: string[] = [];
      const attempt = (step: string) => () => {
        try {
          counter.add(1);
        } catch (error) {
          if (error instanceof TransactionStateError) refused.push(step);
        }
      };
      const steps = ['beforeCommit', 'beforeCompletion', 'afterCommit', 'afterCompletion'];
      await uow.run(() => {
        counters.add(counter);
        uow.register(Object.fromEntries(steps.map((step) => [step, attempt(step)])));
      });
      expect(refused).toEqual(steps.slice(1));
      expect(await counters.history('c')).toHaveLength(2);
    });

    test('a read-only unit records and adds nothing', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      await uow.run(
        async () => {
          const counter = await counters.get('c');
          expect(() => counter.add()).toThrow(ReadOnlyError);
          expect(() => counters.add(Counter.with('d', 1))).toThrow(ReadOnlyError);
        },
        { readOnly: true },
      );
    });
  });

  describe('a failed nested unit', () => {
    test.each([false, true])('takes back its events and state (flush: %s)', async (flush) => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      await uow.run(async () => {
        const counter = await counters.get('c');
        const fresh = Counter.with('fresh', 1);
        counter.add(2);
        const inner = uow.run(async () => {
          await uow.run(() => counter.add(100), nested);
          counters.add(fresh);
          if (flush) await uow.flush();
          counter.add(100);
          throw new Error('no');
        }, nested);
        await expect(inner).rejects.toThrow('no');
        expect([counter.version, counter.state.total]).toEqual([2, 3]);
        expect(counter.pendingEvents).toHaveLength(1);
        expect(await counters.find('fresh')).toBeUndefined();
        expect(() => fresh.add()).toThrow(/nested unit that failed/);
        counter.add(3);
      });
      expect(dataOf(await counters.history('c'))).toEqual(
        [1, 2, 3].map((amount) => [amount, { amount }]),
      );
      expect(await counters.find('fresh')).toBeUndefined();
    });

    test('shuts the parent out of its aggregates until the rollback is over', async () => {
      const { uow, counters, add } = harness.open();
      await add('c', 1);
      const recorded = latch();
      const state = await uow.run(async () => {
        const counter = await counters.get('c');
        const inner = rejection(
          uow.run(async () => {
            counter.add(100);
            await uow.flush();
            recorded.open();
            throw new Error('no');
          }, nested),
        );
        await recorded.opened;
        // At every microtask at first, so as to meet each step of the rollback.
        for (let tries = 0; ; tries++) {
          try {
            counter.add(2);
            break;
          } catch (error) {
            expect(error).toBeInstanceOf(TransactionStateError);
            await (tries < 100 ? Promise.resolve() : new Promise(setImmediate));
          }
        }
        await inner;
        return counter.state;
      });
      expect(state).toEqual({ total: 3 });
      expect((await counters.get('c')).state).toEqual({ total: 3 });
    });
  });

  describe('the past', () => {
    test('asOf gives a version or a time, untracked and read-only', async () => {
      const { uow, counters, add } = harness.open();
      const now = vi.spyOn(Date, 'now');
      onTestFinished(() => now.mockRestore());
      await uow.run(() => {
        const counter = new Counter('c');
        for (const amount of [1, 2, 4]) {
          now.mockReturnValue(amount * 1000);
          counter.add(amount);
        }
        now.mockRestore();
        counters.add(counter);
      });
      const totals = [];
      for (const asOf of [0, 2, 99, ...[999, 1000, 3999, 4000].map((ms) => new Date(ms))])
        totals.push((await counters.find('c', { asOf }))?.state.total);
      expect(totals).toEqual([undefined, 3, 7, undefined, 1, 3, 7]);
      await uow.run(async () => {
        const past = await counters.get('c', { asOf: 1 });
        expect(past.version).toBe(1);
        expect(() => past.add()).toThrow(ReadOnlyError);
        expect(() => counters.add(past)).toThrow(TransactionStateError);
        await add('c', 8);
      });
      expect((await counters.get('c')).state.total).toBe(15);
    });

    test('a long stream is read whole across its pages', async () => {
      const { counters, add } = harness.open();
      const amounts = Array.from({ length: 4000 }, (_, index) => index + 1);
      await add('c', ...amounts);
      expect((await counters.get('c')).state.total).toBe(8_002_000);
      await add('c', 1);
      const counter = await counters.get('c');
      expect([counter.version, counter.state.total]).toEqual([4001, 8_002_001]);
      expect((await counters.history('c')).map(({ version }) => version)).toEqual([
        ...amounts,
        4001,
      ]);
      expect((await counters.get('c', { asOf: 2001 })).state.total).toBe(2_003_001);
    });
  });
});
