import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  ForeignKeyViolationError,
  UnexpectedRollbackError,
} from 'aftercommit';
import { beforeAll, describe, expect, test } from 'vitest';
import { Cart } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { boom, fail, NESTED, openFaulty, openUnits, poolOfOne, traced } from '../support/units.js';

onStores({}, (harness) => {
  describe.each([
    ['its own commit', 'put'],
    ['a shared commit', 'record'],
  ] as const)('a unit with %s', (_, how) => {
    test('gets the error of a BEGIN that fails, and the next unit works', async () => {
      const app = await openFaulty(harness, poolOfOne(harness));
      app.faults.once('begin', fail);
      expect(await rejection(app.uow.run(() => app[how]('a')))).toBe(boom);
      await app.uow.run(() => app[how]('b'));
      expect([await app.stored(), app.heard, app.faults.open.size]).toEqual([['b'], ['b'], 0]);
    });

    test("whose store cannot tell if it committed is 'unknown', and reaches only subscriptions", async () => {
      const app = await openFaulty(harness);
      const { uow, faults, heard } = app;
      const trace: string[] = [];
      uow.on('Added', fail, { phase: 'afterRollback' });
      uow.on('Added', (_event, status) => trace.push(`handler ${status!}`), {
        phase: 'afterCompletion',
      });
      faults.once('answer');
      const unit = uow.run(
        async () => {
          await app[how]('a');
          uow.register(traced(trace, 'a'));
        },
        { retry: 3 },
      );
      await expect(unit).rejects.toThrow(CommitOutcomeUnknownError);
      expect(trace).toEqual([
        'a beforeCommit',
        'a beforeCompletion',
        'handler unknown',
        'a unknown',
      ]);
      const delivered = latch<string>();
      uow.subscribe('audit', (event) => delivered.open(event.aggregateId), { from: 'beginning' });
      expect([await delivered.opened, heard, await app.stored()]).toEqual(['a', [], ['a']]);
    });
  });

  test('a ROLLBACK that fails hides nothing, and the next unit works', async () => {
    const { uow, put, faults, errors, stored } = await openFaulty(harness, poolOfOne(harness));
    faults.once('rollback');
    expect(await rejection(uow.run(() => put('a').then(fail)))).toBe(boom);
    expect(errors.splice(0)).toMatchObject([{ context: { source: 'rollback' } }]);
    await uow.run(() => put('b'));
    expect([await stored(), faults.open.size]).toEqual([['b'], 0]);
  });

  test.each([
    ['release', (): void => undefined],
    ['rollbackTo', fail],
  ] as const)(
    'when %s fails, the transaction takes no more statements and cannot commit',
    async (point, last) => {
      const { uow, put, faults, stored } = await openFaulty(harness);
      faults.once(point);
      const error = await rejection(
        uow.run(async () => {
          await rejection(uow.run(() => put('a').then(last), NESTED));
          await expect(put('b')).rejects.toThrow(/aborted by an earlier error/);
        }),
      );
      expect(error).toBeInstanceOf(UnexpectedRollbackError);
      expect((error as Error).cause).toBeInstanceOf(ConnectionLostError);
      expect(await stored()).toEqual([]);
    },
  );
});

onStores({ deferredConstraints: true }, (harness) => {
  beforeAll(async () => {
    await harness.database.query('drop table cart_tags');
    await harness.database.query(
      `create table cart_tags (id integer default 1, cart_id integer not null, tag text not null,
         note integer default 404 references notes (id) deferrable initially deferred)`,
    );
  });
  /** Every tag now refers to a note that does not exist. */
  const cart = (id: string, tagged: boolean) =>
    new Cart(id, { tags: tagged ? [{ tag: 'x' }] : [] });

  test("a COMMIT that a deferred foreign key refuses is 'rolledBack', and the next unit works", async () => {
    const { uow, carts, write, rows, record, heard } = openUnits(harness, {
      storeOptions: poolOfOne(harness),
    });
    const trace: string[] = [];
    const unit = uow.run(async () => {
      await write(1);
      record('a');
      carts.add(cart('1', true));
      await uow.flush();
      uow.register(traced(trace, 'a'));
    });
    await expect(unit).rejects.toThrow(ForeignKeyViolationError);
    expect(trace).toEqual(['a beforeCommit', 'a beforeCompletion', 'a rolledBack']);
    await uow.run(() => write(2));
    expect([await rows(), heard]).toEqual([[2], []]);
  });

  test('in a shared commit, it fails only the unit that broke it', async () => {
    const { uow, carts, record, stored, heard } = openUnits(harness);
    const outcomes = await Promise.allSettled(
      ['1', '2', '3'].map((id) =>
        uow.run(() => {
          record(id);
          carts.add(cart(id, id === '2'));
        }),
      ),
    );
    const ok = { status: 'fulfilled' };
    expect(outcomes).toMatchObject([
      ok,
      { reason: expect.any(ForeignKeyViolationError) as unknown },
      ok,
    ]);
    expect([await stored(), heard.sort()]).toEqual([
      ['1', '3'],
      ['1', '3'],
    ]);
  });
});
