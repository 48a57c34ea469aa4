import {
  ClosedError,
  ReadOnlyError,
  TransactionStateError,
  UniqueViolationError,
  WouldDeadlockError,
} from 'aftercommit';
import { withRollback } from 'aftercommit/testing';
import { sql } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail, NESTED, NEW, openUnits, tick } from '../support/units.js';

onStores({}, (harness) => {
  test('units commit, fail and call their handlers, and the database ends clean', async () => {
    const { uow, add, put, record, counters, heard, stored } = openUnits(harness);
    await add('before', 1);
    uow.on('Added', ({ aggregateId }) => aggregateId === 'a' && add('handler', 1));
    uow.on(
      'Added',
      ({ aggregateId }) => aggregateId === 'c' && tick().then(() => add('background', 1)),
      { background: true },
    );
    const result = await withRollback(uow, async () => {
      expect(uow.inTransaction).toBe(false);
      await add('a', 1);
      await rejection(uow.run(() => put('failed').then(fail)));
      await uow.run(() =>
        rejection(uow.run(() => put('nested').then(fail), NESTED)).then(() => put('b')),
      );
      expect([await counters.find('failed'), await counters.find('nested')]).toEqual([
        undefined,
        undefined,
      ]);
      await Promise.all([add('before', 1), uow.run(() => record('c'))]);
      return (await counters.get('before')).version;
    });
    expect(result).toBe(2);
    expect(heard.sort()).toEqual(['a', 'b', 'background', 'before', 'before', 'c', 'handler']);
    expect(await stored()).toEqual(['before']);
  });

  test("the test's error comes through, and work that outlives it is refused", async () => {
    const { uow, add, stored } = openUnits(harness);
    const over = latch();
    let late!: Promise<unknown>;
    const failing = withRollback(uow, () => {
      late = rejection(over.opened.then(() => add('late', 1)));
      return add('a', 1).then(fail);
    });
    expect(await rejection(failing)).toBe(boom);
    over.open();
    expect(await late).toBeInstanceOf(ClosedError);
    expect(await stored()).toEqual([]);
  });

  test('it must be outermost', async () => {
    const { uow } = openUnits(harness);
    const inner = () => withRollback(uow, fail);
    await expect(uow.run(inner)).rejects.toThrow(TransactionStateError);
    await expect(withRollback(uow, inner)).rejects.toThrow(TransactionStateError);
  });

  test('a reader and a writer do not wait for each other, and a second writer is refused', async () => {
    const { uow, put, counters } = openUnits(harness);
    const reading = { ...NEW, readOnly: true, isolation: 'read committed' } as const;
    await withRollback(uow, async () => {
      await uow.run(() => uow.run(() => put('a'), NEW), reading);
      await uow.run(async () => {
        await put('b');
        expect(await uow.run(() => counters.find('a'), reading)).toBeDefined();
        await expect(uow.run(() => put('c'), NEW)).rejects.toThrow(WouldDeadlockError);
      });
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('plain statements are taken back too, and one that fails spares the rest', async () => {
    const { uow, write, rows } = harness.open();
    await withRollback(uow, async () => {
      await write(1);
      await expect(write(1)).rejects.toThrow(UniqueViolationError);
      await rejection(uow.db.select({ missing: sql`missing` }).from(harness.schema.notes));
      await expect(uow.run(() => write(3), { readOnly: true })).rejects.toThrow(ReadOnlyError);
      await uow.run(() => write(2));
      expect(await rows()).toEqual([1, 2]);
      expect(await harness.database.query('select id from notes')).toEqual([]);
    });
    expect(await rows()).toEqual([]);
  });
});
