import {
  ConcurrencyError,
  LockTimeoutError,
  TransactionStateError,
  UnexpectedRollbackError,
  UniqueViolationError,
} from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { Cart, cartMapping } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail, NESTED, openFaulty, openUnits, tick, traced } from '../support/units.js';

onStores({}, (harness) => {
  test.each(['record', 'put'] as const)(
    'only the events of savepoints that succeeded go out, after the commit (%s)',
    async (how) => {
      const app = openUnits(harness);
      const { uow, heard } = app;
      await uow.run(async () => {
        await uow.run(() => app[how]('a'), NESTED);
        await app[how]('b');
        const failing = async () => {
          await uow.run(() => app[how]('c'), NESTED);
          fail();
        };
        expect(await rejection(uow.run(failing, NESTED))).toBe(boom);
        expect(heard).toEqual([]);
      });
      expect(heard).toEqual(['a', 'b']);
      expect(await app.stored()).toEqual(['a', 'b']);
    },
  );

  test('a savepoint that succeeded is lost with its owner, and hears of it once', async () => {
    const { uow, put, stored } = openUnits(harness);
    const trace: string[] = [];
    const unit = uow.run(async () => {
      await uow.run(() => put('a').then(() => uow.register(traced(trace, 'a'))), NESTED);
      fail();
    });
    expect(await rejection(unit)).toBe(boom);
    expect([await stored(), trace]).toEqual([[], ['a beforeCompletion', 'a rolledBack']]);
  });

  test('a joined unit that fails in a savepoint dooms only that', async () => {
    const { uow, put, stored } = openUnits(harness);
    await uow.run(async () => {
      await put('outer');
      const through = () => put('a').then(() => uow.run(fail));
      expect(await rejection(uow.run(through, NESTED))).toBe(boom);
      const caught = () => put('b').then(() => rejection(uow.run(fail)));
      await expect(uow.run(caught, NESTED)).rejects.toThrow(UnexpectedRollbackError);
      await uow.run(() => put('c').then(() => uow.setRollbackOnly()), NESTED);
    });
    expect(await stored()).toEqual(['outer']);
  });

  test("a failed savepoint's callbacks get only afterCompletion, and the others are told", async () => {
    const { uow, errors } = openUnits(harness);
    const trace: string[] = [];
    const tokens: object[] = [];
    await uow.run(async () => {
      uow.register(
        traced(trace, 'outer', {
          savepoint: (token) => tokens.push(token),
          savepointRollback: (token) => tokens.push(token) && fail(),
        }),
      );
      await uow.run(() => undefined, NESTED);
      await rejection(
        uow.run(() => {
          uow.register(traced(trace, 'inner'));
          fail();
        }, NESTED),
      );
    });
    expect(trace).toEqual([
      'outer savepoint',
      'outer savepoint',
      'outer savepointRollback',
      'inner rolledBack',
      'outer beforeCommit',
      'outer beforeCompletion',
      'outer afterCommit',
      'outer committed',
    ]);
    expect(tokens.map((token) => tokens.indexOf(token))).toEqual([0, 1, 1]);
    expect(errors.splice(0)).toMatchObject([
      { error: boom, context: { source: 'savepointRollback' } },
    ]);
  });

  test('a throw in the savepoint callback fails only the nested unit', async () => {
    const { uow, record, stored } = openUnits(harness);
    await uow.run(async () => {
      record('outer');
      uow.register({ savepoint: fail });
      expect(await rejection(uow.run(() => record('inner'), NESTED))).toBe(boom);
    });
    expect(await stored()).toEqual(['outer']);
  });

  test('an aggregate returns to its state at the savepoint, even after a flush', async () => {
    const { uow, add, counters } = openUnits(harness);
    await add('a', 1);
    await uow.run(async () => {
      const counter = await counters.get('a');
      counter.add(10);
      const failing = async () => {
        counter.add(100);
        await uow.flush();
        counter.add(100);
        fail();
      };
      await rejection(uow.run(failing, NESTED));
      expect([counter.state.total, counter.version]).toEqual([11, 2]);
      counter.add(1000);
    });
    expect(await counters.history('a')).toMatchObject(
      [1, 10, 1000].map((amount, index) => ({ version: index + 1, data: { amount } })),
    );
  });

  test('a conflict that is flushed in a savepoint costs only the savepoint', async () => {
    const { uow, add, put, stored } = openUnits(harness);
    await add('taken', 1);
    await uow.run(async () => {
      await expect(uow.run(() => put('taken'), NESTED)).rejects.toThrow(ConcurrencyError);
      await put('a');
    });
    expect(await stored()).toEqual(['a', 'taken']);
  });

  test("nested units in parallel take turns, with each other and with their parent's work", async () => {
    const { uow, put, stored } = openUnits(harness);
    const trace: string[] = [];
    const nested = (id: string, last: () => void) =>
      uow.run(async () => {
        trace.push(`${id} starts`);
        await put(id);
        await tick();
        trace.push(`${id} ends`);
        last();
      }, NESTED);
    await uow.run(() =>
      Promise.all([
        rejection(nested('a', fail)),
        put('parent').then(() => trace.push('parent')),
        nested('b', () => undefined),
      ]),
    );
    expect(trace.filter((line) => line !== 'parent')).toEqual([
      'a starts',
      'a ends',
      'b starts',
      'b ends',
    ]);
    expect(trace.indexOf('parent')).toBeGreaterThan(trace.indexOf('a ends'));
    expect(await stored()).toEqual(['b', 'parent']);
  });

  test('the wait for a turn has a limit', async () => {
    const { uow, put } = openUnits(harness, { storeOptions: { lockTimeout: 200 } });
    const unit = uow.run(() => {
      const started = latch();
      const parents = started.opened.then(() => put('a'));
      return uow.run(() => {
        started.open();
        return parents;
      }, NESTED);
    });
    await expect(unit).rejects.toThrow(LockTimeoutError);
  });

  test('nested units that nobody awaited are rolled back when their owner ends', async () => {
    const { uow, put, record, stored } = openUnits(harness);
    const [written, go] = [latch(), latch()];
    const trace: string[] = [];
    const children = await uow.run(async () => {
      record('outer');
      const running = async () => {
        uow.register(traced(trace, 'child'));
        await put('running');
        written.open();
        await go.opened;
      };
      const both = [running, () => record('queued')].map((work) =>
        rejection(uow.run(work, NESTED)),
      );
      await written.opened;
      return both;
    });
    go.open();
    for (const error of await Promise.all(children))
      expect(error).toBeInstanceOf(TransactionStateError);
    expect([await stored(), trace]).toEqual([['outer'], ['child flush', 'child rolledBack']]);
  });

  test('a savepoint that is being released is not failed by a straggler', async () => {
    const { uow, put, record, stored, faults } = await openFaulty(harness);
    const releasing = latch();
    let straggler!: Promise<unknown>;
    faults.once('release', () => {
      releasing.open();
      return straggler;
    });
    await uow.run(() =>
      uow.run(async () => {
        straggler = rejection(uow.run(() => releasing.opened.then(() => record('late'))));
        await put('a');
      }, NESTED),
    );
    expect(await stored()).toEqual(['a']);
  });

  test('a joined unit that starts its changes as a savepoint ends is not kept by halves', async () => {
    const { uow, record, stored, faults } = await openFaulty(harness);
    const [go, recorded, ended] = [latch(), latch(), latch()];
    faults.once('statement', async () => {
      await tick();
      go.open();
      await recorded.opened;
    });
    let straggler!: Promise<unknown>;
    await uow.run(async () => {
      const nested = uow.run(() => {
        record('a');
        void uow.flush();
        straggler = rejection(
          uow.run(async () => {
            await go.opened;
            record('debit');
            recorded.open();
            await ended.opened;
            record('credit');
          }),
        );
      }, NESTED);
      await expect(nested).rejects.toThrow(TransactionStateError);
    });
    ended.open();
    await straggler;
    expect(await stored()).toEqual([]);
  });
});

onStores({}, (harness) => {
  describe('the calls of toRows', () => {
    const UNITS = 60;

    function counting() {
      const { uow } = harness.open();
      const mapping = cartMapping(harness.schema);
      const calls = { count: 0 };
      const carts = uow.repository(Cart, {
        mapping: { ...mapping, toRows: (cart) => (calls.count++, mapping.toRows(cart)) },
      });
      const addEach = async (from: number, to: number) => {
        for (let id = from; id < to; id++)
          await uow.run(() => carts.add(new Cart(String(id + 1))), NESTED);
      };
      return { uow, carts, calls, addEach };
    }

    test('are one for each tracked aggregate when a nested unit starts, and at the commit', async () => {
      const { uow, calls, addEach } = counting();
      await uow.run(() => addEach(0, UNITS));
      expect(calls.count).toBe((UNITS * (UNITS + 1)) / 2);
    });

    test('are one for each before a search', async () => {
      const { uow, carts, calls } = counting();
      await uow.run(async () => {
        carts.add(new Cart('1'));
        await carts.findBy({ owner: 'none' });
        expect(calls.count).toBe(1);
      });
    });

    test('grow in step with an import that commits in batches', async () => {
      const { uow, calls, addEach } = counting();
      for (let from = 0; from < UNITS; from += 5) await uow.run(() => addEach(from, from + 5));
      expect(calls.count).toBe(3 * UNITS);
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('db.transaction is a nested unit, and a failed statement in it spares the owner', async () => {
    const { uow, write, rows } = harness.open();
    await uow.run(async () => {
      await write(1);
      const duplicate = uow.db.transaction(() => write(2).then(() => write(1)));
      await expect(duplicate).rejects.toThrow(UniqueViolationError);
      await uow.db.transaction((tx) => tx.insert(harness.schema.notes).values({ id: 3 }));
    });
    expect(await rows()).toEqual([1, 3]);
  });

  test("a mapped aggregate that a failed savepoint changed is loaded again, with the owner's changes", async () => {
    const { uow, carts } = harness.open();
    await uow.run(async () => {
      const cart = new Cart('1');
      carts.add(cart);
      cart.setLine('kept', 1);
      await rejection(
        uow.run(() => {
          cart.setLine('lost', 1);
          fail();
        }, NESTED),
      );
      expect(() => cart.setLine('refused', 1)).toThrow(TransactionStateError);
      expect((await carts.get('1')).contents.lines).toEqual([{ sku: 'kept', quantity: 1 }]);
    });
  });
});
