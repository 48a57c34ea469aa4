import {
  InvalidArgumentError,
  InvalidEventError,
  SerializationError,
  TransactionTimeoutError,
} from 'aftercommit';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/infra/stores/store.js';
import { settlesWithin } from '../../src/infra/support/async.js';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail } from '../support/units.js';
import { Box, Money } from '../support/values.js';

const key = { idempotencyKey: 'k' };

onStores({}, (harness) => {
  test("a unit of its own with its caller's key is refused, not taken for a duplicate", async () => {
    const { uow, counters } = harness.open();
    const outer = uow.run(() => {
      counters.add(Counter.with('c', 1));
      return uow.run(() => 'inner', { ...key, propagation: 'requiresNew' });
    }, key);
    await expect(outer).rejects.toThrow(InvalidArgumentError);
    expect(await uow.run(() => 'later', key)).toBe('later');
  });

  test('a repeat returns the first result and does nothing, in any instance', async () => {
    const [first, second] = [harness.open(), harness.open()];
    const handler = vi.fn();
    for (const { uow } of [first, second]) {
      uow.repository(Box);
      uow.on('*', handler);
    }
    const result = { at: new Date(1), price: new Money(5n, 'EUR'), note: undefined };
    expect(await first.uow.run(() => first.add('c', 1).then(() => result), key)).toBe(result);
    const again = vi.fn();
    expect(await first.uow.run(again, key)).toStrictEqual(result);
    expect(await second.uow.run(again, { ...key, readOnly: true })).toStrictEqual(result);
    expect(again).not.toHaveBeenCalled();
    expect(handler).toHaveBeenCalledOnce();
  });

  test('keys compare exactly, and any result counts', async () => {
    const { uow } = harness.open();
    const results = { k: undefined, K: null, 'k ': 0, ķ: '', ['語'.repeat(512)]: false };
    for (const [idempotencyKey, result] of Object.entries(results)) {
      expect(await uow.run(() => result, { idempotencyKey })).toBe(result);
      expect(await uow.run(() => 'again', { idempotencyKey })).toBe(result);
    }
  });

  test('concurrent duplicates in one instance run once', async () => {
    const { uow, add, counters } = harness.open();
    let calls = 0;
    const work = () => add('c', 1).then(() => ++calls);
    const results = await Promise.all(Array.from({ length: 20 }, () => uow.run(work, key)));
    expect([new Set(results), calls]).toEqual([new Set([1]), 1]);
    expect(await counters.history('c')).toHaveLength(1);
  });

  test.each([
    ['the same aggregate', ['a', 'a']],
    ['different aggregates', ['a', 'b']],
  ])('concurrent duplicates in two instances commit once (%s)', async (_what, ids) => {
    const entered = [latch(), latch()];
    const handler = vi.fn();
    const results = await Promise.all(
      ids.map((id, index) => {
        const { uow, counters } = harness.open();
        uow.on('*', handler);
        return uow.run(async () => {
          counters.add(Counter.with(id, index));
          entered[index]!.open();
          await entered[1 - index]!.opened;
          return index;
        }, key);
      }),
    );
    expect(results[1]).toBe(results[0]);
    expect(handler).toHaveBeenCalledOnce();
    const logged = [];
    for await (const { event } of harness.open().uow.readLog()) logged.push(event);
    expect(logged).toMatchObject([{ data: { amount: results[0] } }]);
  });

  test('a unit that does not commit stores nothing, and a waiting duplicate runs', async () => {
    const { uow, counters } = harness.open();
    const fail = () => Promise.reject(new Error('no'));
    await uow.run(() => uow.setRollbackOnly(), key);
    await rejection(uow.run(() => uow.register({ beforeCommit: fail }), key));
    const unstorable = uow.run(() => {
      counters.add(Counter.with('c', 1));
      return { call: fail };
    }, key);
    await expect(unstorable).rejects.toThrow(InvalidEventError);
    await expect(unstorable).rejects.toMatchObject({ path: 'result.call' });
    expect(await counters.find('c')).toBeUndefined();
    const outcomes = await Promise.all([rejection(uow.run(fail, key)), uow.run(() => 'ok', key)]);
    expect(outcomes).toEqual([new Error('no'), 'ok']);
  });

  test("a joined unit's key commits or fails with its owner", async () => {
    const { uow } = harness.open();
    await rejection(
      uow.run(async () => {
        await uow.run(() => 'lost', key);
        await uow.flush();
        throw new Error('no');
      }),
    );
    const twice = await uow.run(async () => [
      await uow.run(() => 1, key),
      await uow.run(() => 2, key),
    ]);
    expect([...twice, await uow.run(() => 3, key)]).toEqual([1, 1, 1]);
  });

  test('a failed nested unit gives its key back, and keeps those before it', async () => {
    const { uow } = harness.open();
    const kept = { idempotencyKey: 'kept' };
    await uow.run(async () => {
      await uow.run(() => 'kept', kept);
      const inner = async () => {
        await uow.run(() => 'lost', key);
        await uow.flush();
        throw new Error('no');
      };
      await rejection(uow.run(inner, { propagation: 'nested' }));
    });
    expect([await uow.run(() => 1, key), await uow.run(() => 2, kept)]).toEqual([1, 'kept']);
  });

  test.each([0, 1])(
    'an owner whose joined key loses a race can retry (retry: %i)',
    async (retry) => {
      const [{ uow, add, counters }, other] = [harness.open(), harness.open()];
      const owner = uow.run(
        async () => {
          const result = await uow.run(() => add('c', 1).then(() => 'mine'), key);
          await other.uow.run(() => 'theirs', key);
          return result;
        },
        { retry },
      );
      if (retry) expect(await owner).toBe('theirs');
      else await expect(owner).rejects.toThrow(SerializationError);
      expect(await counters.find('c')).toBeUndefined();
    },
  );

  test('a duplicate stops waiting at its timeout or signal', async () => {
    const { uow } = harness.open();
    const finish = latch<string>();
    const first = uow.run(() => finish.opened, key);
    const work = vi.fn();
    const controller = new AbortController();
    const timed = rejection(uow.run(work, { ...key, timeout: 20 }));
    const aborted = rejection(uow.run(work, { ...key, signal: controller.signal }));
    controller.abort('stop');
    expect(await aborted).toBe('stop');
    expect(await timed).toBeInstanceOf(TransactionTimeoutError);
    const patient = uow.run(work, key);
    await uow.run(() => undefined, { idempotencyKey: 'other' });
    finish.open('first');
    expect([await first, await patient]).toEqual(['first', 'first']);
    expect(work).not.toHaveBeenCalled();
  });

  test('pruning forgets the keys stored before a time', async () => {
    const { uow } = harness.open();
    const start = new Date();
    await uow.run(() => 1, key);
    expect(await uow.pruneIdempotencyKeys(start)).toBe(0);
    expect(await uow.run(() => 2, key)).toBe(1);
    expect(await uow.pruneIdempotencyKeys(new Date(Date.now() + 1))).toBe(1);
    expect(await uow.run(() => 3, key)).toBe(3);
  });

  async function storeKeys(count: number, createdAt: (index: number) => number): Promise<void> {
    const backend = connect(harness.store());
    await backend.open();
    const rows = Array.from({ length: count }, (_, index) => ({
      key: `${'aÄ b'.slice(index % 4)}${index}`,
      result: '1',
      createdAt: createdAt(index),
    }));
    await backend.direct.insert('idempotencyKeys', rows);
    await backend.close();
  }

  test('pruning many keys lets commands commit meanwhile, and spares the young ones', async () => {
    const { uow, add } = harness.open();
    await storeKeys(6000, (index) => (index % 3 === 0 ? 2000 : 1000));
    const backend = connect(harness.store());
    await backend.open();
    onTestFinished(() => backend.close());
    const leftAfterCommand = new Set<number>();
    const pruning = uow.pruneIdempotencyKeys(new Date(2000));
    while (!(await settlesWithin(pruning, 0))) {
      await add('c', 1);
      leftAfterCommand.add(await backend.direct.count('idempotencyKeys', {}));
    }
    expect(await pruning).toBe(4000);
    expect([...leftAfterCommand].some((left) => left > 2000 && left < 6000)).toBe(true);
    expect(await uow.pruneIdempotencyKeys(new Date(2001))).toBe(2000);
  });

  test('pruning is rolled back with the unit that it is in, and closing waits for it', async () => {
    const { uow } = harness.open();
    await storeKeys(1200, () => 1000);
    const inUnit = uow.run(() => uow.pruneIdempotencyKeys(new Date(2000)).then(fail));
    expect(await rejection(inUnit)).toBe(boom);
    const pruning = uow.pruneIdempotencyKeys(new Date(2000));
    await uow.close();
    expect(await pruning).toBe(1200);
  });

  test('bad use is refused', async () => {
    const { uow } = harness.open();
    for (const call of [
      () => uow.run(() => 1, { idempotencyKey: '' }),
      () => uow.run(() => 1, { ...key, propagation: 'notSupported' }),
      () => uow.run(undefined as never, key),
      () => uow.pruneIdempotencyKeys(5 as never),
    ])
      await expect(call()).rejects.toThrow(InvalidArgumentError);
  });
});
