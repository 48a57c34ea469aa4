import {
  EndlessChainError,
  type HandlerOptions,
  InvalidArgumentError,
  WouldDeadlockError,
} from 'aftercommit';
import { expect, test, vi } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail, NESTED, openUnits, tick } from '../support/units.js';

onStores({}, (harness) => {
  test('a slow handler finishes before the next starts, and run waits for both', async () => {
    const { uow, add } = harness.open();
    const trace: string[] = [];
    uow.on('Added', () =>
      tick()
        .then(tick)
        .then(() => trace.push('slow')),
    );
    uow.on('Added', () => trace.push('fast'));
    await add('a', 1);
    expect(trace).toEqual(['slow', 'fast']);
  });

  test('handlers get the events of two aggregates in the order recorded, or none', async () => {
    const { uow, counters, heard } = openUnits(harness);
    const both = (one: string, two: string) => {
      const [first, second] = [Counter.with(one, 1), Counter.with(two, 1)];
      first.add();
      counters.add(second);
      counters.add(first);
    };
    await uow.run(() => both('a', 'b'));
    await rejection(
      uow.run(() => {
        both('c', 'd');
        fail();
      }),
    );
    expect(heard).toEqual(['a', 'b', 'a']);
  });

  test("each event's handlers run by order, then registration, whatever they listen to", async () => {
    const { uow, counters } = harness.open();
    const trace: string[] = [];
    uow.on('*', ({ type }) => trace.push(`all ${type}`));
    uow.on(['Added', 'Noted', 'Added'], ({ type }) => trace.push(`list ${type}`));
    uow.on('Noted', ({ type }) => trace.push(`first ${type}`), { order: 1 });
    await uow.run(() => {
      const counter = Counter.with('a', 1);
      counter.note('x');
      counters.add(counter);
    });
    expect(trace).toEqual(['all Added', 'list Added', 'first Noted', 'all Noted', 'list Noted']);
  });

  test('each phase hears its own outcome, and none hears of a failed savepoint', async () => {
    const { uow, record } = openUnits(harness);
    const trace: unknown[] = [];
    for (const phase of [
      'afterCompletion',
      'afterRollback',
      'afterCommit',
      'beforeCommit',
    ] as const) {
      uow.on(
        'Added',
        ({ aggregateId }, status) => trace.push([aggregateId, phase, status, uow.inTransaction]),
        { phase },
      );
    }
    const failing = (id: string) => () => {
      record(id);
      fail();
    };
    await uow.run(() => rejection(uow.run(failing('nested'), NESTED)).then(() => record('a')));
    await rejection(uow.run(failing('b')));
    expect(trace).toEqual([
      ['a', 'beforeCommit', undefined, true],
      ['a', 'afterCommit', 'committed', false],
      ['a', 'afterCompletion', 'committed', false],
      ['b', 'afterRollback', 'rolledBack', false],
      ['b', 'afterCompletion', 'rolledBack', false],
    ]);
  });

  test('a beforeCommit handler adds to the transaction, and its throw takes all back', async () => {
    const { uow, record, stored } = openUnits(harness);
    const phase = 'beforeCommit';
    uow.on('Added', ({ aggregateId: id }) => id.length === 1 && record(`${id} too`), { phase });
    uow.on('Added', ({ aggregateId: id }) => id === 'b too' && fail(), { phase });
    await uow.run(() => record('a'));
    expect(await rejection(uow.run(() => record('b')))).toBe(boom);
    expect(await stored()).toEqual(['a', 'a too']);
  });

  test("a handler's error or mutation reaches neither run nor another handler", async () => {
    const { uow, add, errors } = harness.open();
    const amounts: number[] = [];
    uow.on('Added', ({ data }) => {
      data.amount = 99;
      fail();
    });
    uow.on('Added', () => tick().then(fail));
    uow.on('Added', () => tick().then(fail), { background: true });
    uow.on('Added', ({ data }) => amounts.push(data.amount));
    await add('a', 1);
    await uow.idle();
    expect(amounts).toEqual([1]);
    const report = { error: boom, context: { source: 'handler', event: { aggregateId: 'a' } } };
    expect(errors.splice(0)).toMatchObject([report, report, report]);
  });

  test('run does not wait for a background handler, but idle does, and for what it causes', async () => {
    const { uow, add } = harness.open();
    const go = latch();
    const done: number[] = [];
    uow.on(
      'Added',
      async ({ data: { amount } }) => {
        await go.opened;
        if (amount === 2) await add('b', 3);
        if (amount === 3) await tick().then(tick);
        await expect(uow.idle()).rejects.toThrow(WouldDeadlockError);
        done.push(amount);
      },
      { background: true },
    );
    await add('a', 1, 2);
    const idle = uow.idle();
    expect(done).toEqual([]);
    go.open();
    await idle;
    expect(done).toEqual([1, 2, 3]);
  });

  test('unsubscribing takes effect at once, and a second call does nothing', async () => {
    const { uow, add } = harness.open();
    const handler = vi.fn();
    uow.on('Added', handler);
    const off = uow.on('Added', () => {
      handler();
      off();
      off();
    });
    await add('a', 1, 2);
    expect(handler).toHaveBeenCalledTimes(3);
  });

  test.each<HandlerOptions>([{}, { background: true }, { phase: 'beforeCommit' }])(
    'the events of a handler with %j name their cause, and keep the correlation',
    async (options) => {
      const { uow, record, counters } = openUnits(harness);
      uow.on(
        'Added',
        ({ aggregateId: id }) => id.length < 3 && uow.run(() => record(`${id}+`)),
        options,
      );
      await uow.run(() => record('a'), { metadata: { correlationId: 'request' } });
      await uow.idle();
      let causationId: string | undefined;
      for (const id of ['a', 'a+', 'a++']) {
        const [event] = await counters.history(id);
        expect(event!.metadata).toEqual({ correlationId: 'request', causationId });
        causationId = event!.id;
      }
    },
  );

  test('an endless chain is stopped, and the handlers beside it still work', async () => {
    const { uow, add, record, errors, stored } = openUnits(harness);
    uow.on('Added', ({ aggregateId }) => aggregateId === 'loop' && add('loop', 1));
    uow.on('Added', ({ aggregateId }) => aggregateId === 'sound' && add('result', 1));
    await uow.run(() => ['loop', 'sound'].forEach(record));
    expect(errors.splice(0)).toMatchObject([{ error: expect.any(EndlessChainError) as unknown }]);
    expect((await stored()).slice(100)).toEqual(['loop', 'result', 'sound']);
  });

  test('an endless chain of beforeCommit handlers rolls back', async () => {
    const { uow, add, stored } = openUnits(harness);
    uow.on('Added', () => add('loop', 1), { phase: 'beforeCommit' });
    await expect(add('loop', 1)).rejects.toThrow(EndlessChainError);
    expect(await stored()).toEqual([]);
  });

  test.each<unknown[]>([
    [[], fail],
    ['Added', 'handler'],
    ['Added', fail, { phase: 'after' }],
    ['Added', fail, { async: true }],
    ['Added', fail, { phase: 'beforeCommit', background: true }],
  ])('bad arguments are refused (%#)', (...args) => {
    const { uow } = harness.open();
    expect(() => uow.on(...(args as Parameters<typeof uow.on>))).toThrow(InvalidArgumentError);
  });
});

onStores({ sql: false }, (harness) => {
  test('a chain that branches is stopped as a whole', async () => {
    const { uow, record, errors } = openUnits(harness);
    let units = 0;
    const grow = () => uow.run(() => record(`${units++}`));
    uow.on('Added', grow);
    uow.on('Added', grow);
    await grow();
    const kinds = new Set(errors.splice(0).map(({ error }) => (error as Error).name));
    expect([...kinds]).toEqual(['EndlessChainError']);
  });
});

onStores({ sql: true }, (harness) => {
  test("a handler's row is saved, and its event is delivered", async () => {
    const { uow, add, write, rows, heard } = openUnits(harness);
    uow.on('Added', async ({ aggregateId }) => {
      if (aggregateId !== 'a') return;
      await write(1);
      await uow.run(() => write(2).then(() => add('b', 1)));
    });
    await add('a', 1);
    expect([await rows(), heard]).toEqual([
      [1, 2],
      ['a', 'b'],
    ]);
  });

  test('another connection sees the data by the time a handler runs', async () => {
    const { uow, add, write } = harness.open();
    let seen: unknown;
    uow.on('Added', async () => (seen = await harness.database.query('select id from notes')));
    await uow.run(() => write(1).then(() => add('a', 1)));
    expect(seen).toEqual([{ id: 1 }]);
  });
});
