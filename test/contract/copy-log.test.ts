import { copyLog, PrunedHistoryError } from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';
import { abandon, fill, openShop, prune, tablesWith } from '../support/forgetting.js';
import { type App, onStores } from '../support/harness.js';
import { BEGINNING, NO_RETRY, recorder, seed, takeErrors } from '../support/subscriptions.js';

async function logOf({ uow }: App) {
  const entries = [];
  for await (const entry of uow.readLog()) entries.push(entry);
  return entries;
}

onStores({}, (from) => {
  describe('to', () => {
    onStores({}, (to) => {
      const copy = (options?: Parameters<typeof copyLog>[2]) =>
        copyLog(from.store(), to.store(), options);

      test('copies events, progress, parked events and keys, and the target carries on', async () => {
        const source = from.open();
        await source.add('a', 1);
        await source.add('A ', 1, 1);
        const odd = { at: new Date(5), big: 2n ** 70n, text: '\0\ud800😀' };
        const keyed = { idempotencyKey: 'k', metadata: { user: 'ann' } };
        await source.uow.run(async () => ((await source.counters.get('a')).note(odd), 7), keyed);
        const subscription = source.uow.subscribe('s', recorder('A 1').handle, NO_RETRY);
        await subscription.caughtUp();
        await subscription.stop();
        expect(takeErrors(source)).toHaveLength(1);
        await source.add('b', 1);

        expect(await copy()).toEqual({ events: 5, subscriptions: 1, idempotencyKeys: 1 });
        const target = to.open();
        expect(await logOf(target)).toEqual(await logOf(source));
        const { parked } = await subscription.status();
        expect(await target.uow.subscriptions.status()).toMatchObject([
          { name: 's', backlog: 3, parked, owners: [] },
        ]);
        expect(await target.uow.run(() => 8, keyed)).toBe(7);

        await target.add('a', 1);
        const { seen, handle } = recorder();
        const resumed = target.uow.subscribe('s', handle, BEGINNING);
        await resumed.caughtUp();
        await expect(copy()).rejects.toThrow(/running on the target/);
        await resumed.retryParked();
        await resumed.caughtUp();
        expect(seen).toEqual(['b1', 'a3', 'A 1', 'A 2']);
      });

      test('an id that was removed without an event repeats no version on the target', async () => {
        const [source, target] = [from.open(), to.open()];
        await source.uow.run(() => source.carts.add(new Cart('1')));
        await source.uow.run(async () => source.carts.remove(await source.carts.get('1')));
        await copy();
        await copy();
        await target.uow.run(() => target.carts.add(new Cart('1')));
        expect((await target.carts.get('1')).version).toBe(2);
      });

      test('a pruned log is copied and continued, and the target repeats no position or version', async () => {
        const [source, target] = [openShop(from), openShop(to)];
        await fill(source, ['a']);
        await copy();
        await fill(source, ['a', 'gone']);
        await abandon(source, 'gone');
        await prune(source);
        expect(await copy()).toMatchObject({ events: 0 });
        await fill(source, ['a']);
        await prune(source);
        await copy();
        await fill(target, ['gone']);
        expect(await logOf(target)).toMatchObject([
          { position: 1 },
          { position: 6, event: { aggregateId: 'gone', version: 3 } },
        ]);
        const replay = target.uow.subscribe('s', () => 0, BEGINNING).replay();
        await expect(replay).rejects.toThrow(PrunedHistoryError);
      });

      test.each(['another log', 'events of its own'])(
        'a target with %s is refused, though the source has pruned what would tell',
        async (what) => {
          const [source, target] = [openShop(from), openShop(to)];
          await fill(source, ['a']);
          if (what === 'another log') await fill(target, ['a']);
          else await copy().then(() => fill(target, ['own']));
          await fill(source, ['a'], 2);
          await prune(source);
          await expect(copy()).rejects.toThrow(/not from this source/);
        },
      );

      test('a later copy repeats a redaction, also of events that the source has pruned', async () => {
        const [source, target] = [openShop(from), openShop(to)];
        await source.add('c', 4242, 4242);
        await fill(source, ['a']);
        await copy();
        await target.uow.repository(Counter, { snapshots: { every: 1, stateVersion: 1 } }).get('c');
        await target.uow.idle();
        await prune(source);
        for (const amount of [7, 1]) {
          await source.uow.run(async () => {
            await source.counters.redact('c', () => ({ amount }));
            await source.carts.redact('a', () => undefined);
          });
          await copy();
          expect(await logOf(target)).toEqual(await logOf(source));
        }
        expect(await tablesWith(to, 'total')).toEqual([]);
        await target.add('c', 1);
        expect((await logOf(target)).at(-1)).toMatchObject({ position: 4 });
      });

      test('resumes an interrupted copy, and refuses a target with events of its own', async () => {
        const [source, target] = [from.open(), to.open()];
        await seed(source, 5, 20);
        const interrupt = ({ done }: { done: number }) => {
          if (done > 0) throw new Error('interrupted');
        };
        await expect(copy({ onProgress: interrupt })).rejects.toThrow('interrupted');
        const { length } = await logOf(target);
        expect(length).toBeLessThan(100);
        await source.add('a', 1);
        const reports: unknown[] = [];
        const turns = new Set<number>();
        await copy({
          onProgress(progress) {
            reports.push(progress);
            setImmediate(() => turns.add(reports.length));
          },
        });
        expect(turns.size, 'turns of the event loop between pages').toBeGreaterThan(1);
        expect(reports[0]).toEqual({ done: length, total: 101 });
        expect(await logOf(target)).toEqual(await logOf(source));

        await target.add('own', 1);
        await expect(copy()).rejects.toThrow(/not from this source/);
        await source.add('a', 1, 1);
        await expect(copy()).rejects.toThrow(/not from this source/);
        expect(await logOf(target)).toHaveLength(102);
      });
    });
  });
});
