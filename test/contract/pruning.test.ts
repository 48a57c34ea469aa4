import {
  ClosedError,
  createUnitOfWork,
  InvalidArgumentError,
  PrunedHistoryError,
  TransactionStateError,
  WouldDeadlockError,
} from 'aftercommit';
import { recurring } from 'aftercommit/jobs';
import { withRollback } from 'aftercommit/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { placeholderFor } from '../../src/infra/log/placeholder.js';
import { Cart, Counter } from '../support/domain.js';
import {
  abandon,
  fill,
  inTables,
  LATER,
  logOf,
  namedCarts,
  openShop,
  prune,
  pruneAndAsk,
  tablesWith,
} from '../support/forgetting.js';
import { type App, onStores } from '../support/harness.js';
import { latch, timeFor } from '../support/latch.js';
import { BEGINNING, NO_RETRY, recorder, takeErrors } from '../support/subscriptions.js';
import { ids } from '../support/versions.js';
import { watchedStore } from '../support/watched-store.js';

const DAY = 86_400_000;

/** Commits what `work` records as if it were `days` ago. */
async function daysAgo(days: number, work: () => Promise<unknown>): Promise<void> {
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() - days * DAY);
  await work().finally(() => clock.mockRestore());
}

async function runAndStop(
  { uow }: App,
  name: string,
  types?: ('LineSet' | 'Abandoned' | 'Added')[],
) {
  const { seen, handle } = recorder();
  const subscription = uow.subscribe(name, handle, { ...BEGINNING, types });
  await subscription.caughtUp();
  await subscription.stop();
  return seen;
}

onStores({}, (harness) => {
  test('deletes the events of the named classes that were recorded before the time', async () => {
    const app = openShop(harness);
    await daysAgo(3, () => fill(app, ['a']));
    await daysAgo(3, () => app.add('c', 5));
    await fill(app, ['a']);
    await daysAgo(3, () => fill(app, ['b'], 2));
    const [, recent] = await app.carts.history('a');

    expect(await app.uow.pruneEvents(recent!.recordedAt, { aggregates: [Cart] })).toBe(3);
    expect(await logOf(app)).toEqual(['c1@2', 'a2@3']);
    expect(await app.carts.history('a')).toEqual([recent]);
    expect(await app.carts.get('b')).toMatchObject({ version: 2 });
    expect((await app.counters.get('c')).state.total).toBe(5);
    expect(await app.uow.pruneEvents(recent!.recordedAt, { aggregates: [Cart] })).toBe(0);
  });

  test('a bad argument, or a call inside a unit, deletes nothing', async () => {
    const app = openShop(harness);
    await fill(app, ['a']);
    const aggregates = [Cart];
    class Impostor extends Cart {
      static override readonly type = Counter.type as never;
    }
    const calls: unknown[][] = [
      [],
      [Date.now() + DAY, { aggregates }],
      ['2999-01-01', { aggregates }],
      [new Date(NaN), { aggregates }],
      [LATER],
      [LATER, null],
      [LATER, aggregates],
      [LATER, { aggregates: [] }],
      [LATER, { aggregates: Cart }],
      [LATER, { aggregates: ['cart'] }],
      [LATER, { aggregates: [Cart, undefined] }],
      [LATER, { aggregates: [Cart, Counter] }],
      [LATER, { aggregates: [Cart, Impostor] }],
      [LATER, { aggregates, dryRun: true }],
      [LATER, { aggregates, signal: 1 }],
      [LATER, { aggregates, onProgress: 'log' }],
    ];
    for (const args of calls) {
      const call = app.uow.pruneEvents(...(args as [never, never]));
      await expect(call).rejects.toThrow(InvalidArgumentError);
    }
    await expect(app.uow.run(() => prune(app))).rejects.toThrow(TransactionStateError);
    await expect(withRollback(app.uow, () => prune(app))).rejects.toThrow(WouldDeadlockError);
    await expect(prune(app, { signal: AbortSignal.abort(new Error('no')) })).rejects.toThrow('no');
    expect(await logOf(app)).toEqual(['a1@1']);
  });

  test('no position or version comes twice after everything is pruned and the process restarts', async () => {
    const first = openShop(harness);
    await fill(first, ['kept', 'gone', 'quiet'], 2);
    await abandon(first, 'gone');
    expect(await prune(first)).toBe(7);
    expect(await prune(first)).toBe(0);
    expect(await logOf(first)).toEqual([]);
    expect(await tablesWith(harness, 'sku')).toEqual([]);
    await first.uow.run(async () => first.carts.remove(await first.carts.get('quiet')));
    await first.uow.close();

    const second = openShop(harness);
    await fill(second, ['kept', 'gone', 'quiet']);
    expect(await logOf(second)).toEqual(['kept3@8', 'gone4@9', 'quiet3@10']);
    expect(await runAndStop(second, 's')).toEqual(['kept3', 'gone4', 'quiet3']);
  });

  test('a process that has no repository for the class keeps the versions too', async () => {
    const app = openShop(harness);
    await fill(app, ['gone', 'quiet']);
    await abandon(app, 'gone');
    await using bare = createUnitOfWork({ store: harness.store() });
    expect(await bare.pruneEvents(LATER, { aggregates: [Cart] })).toBe(3);
    await app.uow.run(async () => app.carts.remove(await app.carts.get('quiet')));
    await fill(app, ['gone', 'quiet']);
    expect(await logOf(app)).toEqual(['gone3@4', 'quiet2@5']);
  });

  test('what it leaves behind does not grow from round to round', async () => {
    const app = openShop(harness);
    const counts: number[][] = [];
    for (let round = 0; round < 3; round++) {
      await fill(app, ['a', 'b'], 40);
      await abandon(app, 'b');
      await prune(app);
      const kinds = ['events', 'removals', 'holds'] as const;
      counts.push(
        await inTables(harness.store(), (session) =>
          Promise.all(kinds.map(async (kind) => session.count(kind, {}))),
        ),
      );
    }
    expect(counts).toEqual(Array(3).fill([1, 2, 3]));
  });

  test('it reports each batch, can be interrupted between two, and goes on later', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 300);
    const stop = new AbortController();
    const reports: unknown[] = [];
    const interrupted = prune(app, {
      signal: stop.signal,
      onProgress(progress) {
        if (reports.push(progress) === 2) stop.abort(new Error('enough'));
      },
    });
    await expect(interrupted).rejects.toThrow('enough');
    expect(reports).toEqual([
      { done: 32, total: 300, pruned: 32, heldBy: [] },
      { done: 96, total: 300, pruned: 96, heldBy: [] },
    ]);
    expect(await prune(app)).toBe(204);
  });

  test('closing the unit of work stops it after its batch', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 100);
    const pruning = prune(app, { onProgress: () => void app.uow.close() });
    await expect(pruning).rejects.toThrow(ClosedError);
    expect(await logOf(openShop(harness))).toHaveLength(68);
  });

  test('it runs as a recurring job', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 2);
    const pruned = latch<number>();
    recurring(app.uow, 'prune', { every: 100 }, async (_run, { signal }) =>
      pruned.open(await prune(app, { signal })),
    );
    expect(await pruned.opened).toBe(2);
  });

  test('two at once delete each event once', async () => {
    const [one, other] = [openShop(harness), openShop(harness)];
    await fill(one, ids(20), 10);
    const counts = await Promise.all([prune(one), prune(other)]);
    expect(counts[0] + counts[1]).toBe(200);
    await fill(one, ['t0']);
    expect(await logOf(one)).toEqual(['t011@201']);
  });

  test('readers cross a wide gap in a few queries', async () => {
    let queries = 0;
    const store = watchedStore(harness.store(), ({ table }, proceed) => {
      if (table === 'events' && ++queries > 100) throw new Error('It walks the gap.');
      return proceed();
    });
    const app = openShop(harness, { store });
    await app.add('c', 1);
    await logOf(app);
    const far = placeholderFor({ position: 1e9, id: crypto.randomUUID(), recordedAt: 0 });
    await inTables(harness.store(), (session) => session.insert('events', [far]));
    await fill(app, ['a']);
    expect(await logOf(app)).toEqual(['c1@1', 'a1@1000000001']);
    expect(await runAndStop(app, 's', ['LineSet'])).toEqual(['a1']);
    expect(await prune(app)).toBe(1);
  });

  describe('with subscriptions', () => {
    test('one that is stopped holds back what it takes and has not had, and is named', async () => {
      const app = openShop(harness);
      await fill(app, ['a']);
      await runAndStop(app, 'mail', ['Abandoned']);
      await runAndStop(app, 'sums', ['Added']);
      await fill(app, ['a', 'b']);
      await abandon(app, 'a');
      expect(await pruneAndAsk(app)).toEqual({ pruned: 3, heldBy: ['mail'] });
      expect(await runAndStop(app, 'mail', ['Abandoned'])).toEqual(['a3']);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 1, heldBy: [] });
    });

    test('one that was started just now is owed its events already', async () => {
      const registering = latch();
      const store = watchedStore(harness.store(), async ({ method, table }, proceed) => {
        if (method === 'insert' && table === 'subscriptions') await registering.opened;
        return proceed();
      });
      const app = openShop(harness, { store });
      await fill(app, ['a']);
      const { seen, handle } = recorder();
      const subscription = app.uow.subscribe('s', handle, BEGINNING);
      const pruning = prune(app);
      await timeFor(pruning);
      registering.open();
      await Promise.all([pruning, subscription.caughtUp()]);
      expect(seen).toEqual(['a1']);
    });

    test('a parked event holds back the rest of its aggregate, and no other', async () => {
      const app = openShop(harness);
      await fill(app, ['a', 'b'], 3);
      const { seen, failing, handle } = recorder('a2');
      const subscription = app.uow.subscribe('s', handle, NO_RETRY);
      await subscription.caughtUp();
      expect(takeErrors(app)).toHaveLength(1);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 4, heldBy: ['s'] });
      expect(await subscription.status()).toMatchObject({ backlog: 2 });
      failing.clear();
      await subscription.retryParked();
      await subscription.caughtUp();
      expect(seen.slice(-2)).toEqual(['a2', 'a3']);
    });

    test.each(['behind', 'parked'])(
      'one that was %s and catches up meanwhile leaves no hole',
      async (state) => {
        const app = openShop(harness);
        await runAndStop(app, 's');
        await fill(app, ['a'], 100);
        if (state === 'parked') {
          const subscription = app.uow.subscribe('s', recorder('a1').handle, NO_RETRY);
          await subscription.caughtUp().then(() => subscription.stop());
          expect(takeErrors(app)).toHaveLength(1);
        }
        let pages = 0;
        const store = watchedStore(harness.store(), async ({ table }, proceed) => {
          if (table === 'subscriptions' && ++pages === 2) {
            await app.uow.subscriptions.retryParked('s');
            await runAndStop(app, 's');
          }
          return proceed();
        });
        expect(await pruneAndAsk(openShop(harness, { store }))).toEqual({
          pruned: 0,
          heldBy: ['s'],
        });
        expect(await prune(app)).toBe(100);
      },
    );

    test('a parked event of a type that came late is kept', async () => {
      const app = openShop(harness);
      await runAndStop(app, 's', ['LineSet', 'Abandoned']);
      await fill(app, ['a']);
      await abandon(app, 'a');
      await fill(app, ['a']);
      await runAndStop(app, 's', ['LineSet']);
      await app.uow
        .subscribe('s', recorder('a2').handle, { ...NO_RETRY, types: ['LineSet', 'Abandoned'] })
        .caughtUp();
      expect(takeErrors(app)).toHaveLength(1);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 2, heldBy: ['s'] });
      expect(await logOf(app)).toEqual(['a2@2']);
    });

    test('a dropped type is kept for a week, in case of a rollback', async () => {
      const app = openShop(harness);
      await runAndStop(app, 's', ['LineSet', 'Abandoned']);
      await daysAgo(8, () => fill(app, ['old']));
      await daysAgo(6, () => fill(app, ['new']));
      await runAndStop(app, 's', ['Abandoned']);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 1, heldBy: ['s'] });
      expect(await runAndStop(app, 's', ['LineSet', 'Abandoned'])).toEqual(['new1']);
    });

    test('a type that is taken is kept however old it is', async () => {
      const app = openShop(harness);
      await runAndStop(app, 's', ['Abandoned']);
      await runAndStop(app, 's', ['LineSet', 'Abandoned']);
      await daysAgo(400, () => fill(app, ['a']));
      expect(await pruneAndAsk(app)).toEqual({ pruned: 0, heldBy: ['s'] });
    });

    test('an event under a new name waits for the subscription to learn that name', async () => {
      class Renamed extends Cart {
        static readonly events = { Abandoned: { renamedFrom: ['Left'] } };
      }
      const old = openShop(harness);
      await runAndStop(old, 's', ['Left' as never]);
      await fill(old, ['a']);
      await abandon(old, 'a');
      await runAndStop(old, 's', ['Left' as never]);
      const uow = createUnitOfWork({ store: harness.store(), aggregates: [Renamed] });
      onTestFinished(() => uow.close());
      expect(await uow.pruneEvents(LATER, { aggregates: [Renamed] })).toBe(1);
      const { seen, handle } = recorder();
      await uow.subscribe('s', handle, { ...BEGINNING, types: ['Abandoned'] }).caughtUp();
      expect(seen).toEqual(['a2']);
    });

    test('a new one has no backlog in a log that is all pruned', async () => {
      const app = openShop(harness);
      await runAndStop(app, 's', ['Added']);
      await fill(app, ['a']);
      await prune(app);
      await inTables(harness.store(), (session) =>
        session.update('subscriptions', {}, { types: null }),
      );
      expect(await app.uow.subscriptions.status()).toMatchObject([{ backlog: 0, oldestAge: null }]);
    });

    test('a projection holds back all behind its parked event, and is not rebuilt over a gap', async () => {
      const app = openShop(harness);
      await fill(app, ['a', 'b', 'c']);
      const { seen, failing, handle } = recorder('b1');
      const first = app.uow.projection('p', handle, { retry: { attempts: 1 } });
      await expect(first.caughtUp()).rejects.toThrow(/parked/);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 1, heldBy: ['p'] });
      failing.clear();
      await first.retryParked();
      await first.caughtUp();
      await first.stop();
      expect(seen.slice(-2)).toEqual(['b1', 'c1']);

      const reset = vi.fn();
      const second = app.uow.projection('p', handle, { version: 2, reset });
      await expect(second.caughtUp()).rejects.toThrow(PrunedHistoryError);
      await second.stop();
      expect(reset).not.toHaveBeenCalled();
      expect(takeErrors(app).at(-1)).toBeInstanceOf(PrunedHistoryError);
    });

    test('a replay over pruned events is refused before its reset, unless that is allowed', async () => {
      const app = openShop(harness);
      await fill(app, ['a']);
      await app.add('c', 1);
      const [all, sums] = [recorder(), recorder()];
      const subscription = app.uow.subscribe('all', all.handle, BEGINNING);
      const untouched = app.uow.subscribe('sums', sums.handle, { ...BEGINNING, types: ['Added'] });
      await subscription.caughtUp();
      await prune(app);
      const reset = vi.fn();
      await expect(subscription.replay({ reset })).rejects.toThrow(PrunedHistoryError);
      expect(reset).not.toHaveBeenCalled();
      await subscription.replay({ allowPruned: true });
      await untouched.replay();
      expect(all.seen).toEqual(['a1', 'c1', 'c1']);
      expect(sums.seen.at(-1)).toBe('c1');
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('an aggregate that plain SQL deletes afterwards still repeats no version', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 2);
    await prune(app);
    await harness.database.query('delete from carts');
    await fill(app, ['a']);
    expect(await logOf(app)).toEqual(['a3@3']);
  });

  test('a table that cannot be read does not stop it', async () => {
    const app = openShop(harness);
    await fill(app, ['a']);
    await using other = createUnitOfWork({ store: harness.store() });
    other.repository(Cart, namedCarts(harness, Cart));
    await harness.database.query('alter table carts rename column owner to hidden');
    const pruning = other.pruneEvents(LATER, { aggregates: [Cart] });
    expect(
      await pruning.finally(() =>
        harness.database.query('alter table carts rename column hidden to owner'),
      ),
    ).toBe(1);
  });
});
