import { LockTimeoutError, PrunedHistoryError } from 'aftercommit';
import { describe, expect, test } from 'vitest';
import { FaultyStore } from '../support/faulty-store.js';
import {
  abandon,
  fill,
  logOf,
  openOldShop,
  openShop,
  prune,
  pruneAndAsk,
} from '../support/forgetting.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch, timeFor } from '../support/latch.js';
import { HAS_RELEASE_ONE, releaseOne } from '../support/release-one.js';
import { BEGINNING, label, recorder, takeErrors } from '../support/subscriptions.js';
import { ids } from '../support/versions.js';
import { watchedStore } from '../support/watched-store.js';

const openReleaseOne = releaseOne();

/** Starts pruning, and stops it at a point of the transaction that would delete the first events. */
async function pruneUntil(harness: Harness, point: 'begin' | 'commit') {
  const faulty = new FaultyStore(harness.store());
  const [reached, resume] = [latch(), latch()];
  // The first transaction keeps the versions.
  faulty.once(point, () => faulty.once(point, () => (reached.open(), resume.opened)));
  const result = pruneAndAsk(openShop(harness, { store: faulty.store }));
  await reached.opened;
  return { result, resume: resume.open };
}

onStores({}, (harness) => {
  test('a subscription that starts after a batch is planned gets all of it', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 3);
    const pruning = await pruneUntil(harness, 'begin');
    const [started, gate] = [latch(), latch()];
    const subscription = app.uow.subscribe('s', () => (started.open(), gate.opened), BEGINNING);
    await started.opened;
    pruning.resume();
    expect(await pruning.result).toEqual({ pruned: 0, heldBy: ['s'] });
    expect(await logOf(app)).toHaveLength(3);
    gate.open();
    await subscription.caughtUp();
  });

  test('one that starts while a batch commits gets none of it, and all that follows', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 10);
    const pruning = await pruneUntil(harness, 'commit');
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    await timeFor(subscription.caughtUp());
    pruning.resume();
    await pruning.result;
    await fill(app, ['a']);
    await subscription.caughtUp();
    expect(seen).toEqual(['a11']);
  });

  test('a replay that starts while a batch commits is refused', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 3);
    const subscription = app.uow.subscribe('s', () => 0, BEGINNING);
    await subscription.caughtUp();
    const pruning = await pruneUntil(harness, 'commit');
    const replay = subscription.replay();
    await timeFor(replay);
    pruning.resume();
    await expect(replay).rejects.toThrow(PrunedHistoryError);
    await pruning.result;
  });

  test('writers, new subscriptions and replays beside it lose nothing and repeat nothing', async () => {
    const [writer, reader, pruner] = [openShop(harness), openShop(harness), openShop(harness)];
    const written: string[] = [];
    writer.uow.on('*', (event) => written.push(label(event)));
    const steady = recorder();
    const subscription = reader.uow.subscribe('steady', steady.handle, BEGINNING);
    await subscription.caughtUp();
    const carts = ['a', 'b', 'c', 'd'];
    let running = true;
    let pruned = 0;
    const repeat = async (step: (round: number) => Promise<unknown>): Promise<void> => {
      for (let round = 0; running; round++) {
        await step(round);
        await new Promise((resolve) => setTimeout(resolve, 2));
      }
    };
    const background = Promise.all([
      repeat(async () => (pruned += await prune(pruner))),
      ...carts.map((id) =>
        repeat((round) => (round % 9 === 8 ? abandon(writer, id) : fill(writer, [id], 3))),
      ),
    ]);
    const runs: string[][] = [];
    for (let round = 0; round < 3 || pruned === 0; round++) {
      const { seen, handle } = recorder();
      const fresh = reader.uow.subscribe(`fresh${round}`, handle, BEGINNING);
      await fresh.caughtUp();
      await fresh.replay({ allowPruned: true, reset: () => runs.push(seen.splice(0)) });
      await fresh.stop();
      await reader.uow.subscriptions.delete(fresh.name);
      runs.push(seen);
    }
    running = false;
    await background;
    await subscription.caughtUp();

    expect(new Set(written).size).toBe(written.length);
    expect(steady.seen.toSorted()).toEqual(written.toSorted());
    const versionsIn = (run: string[], id: string): number[] =>
      run.filter((each) => each.startsWith(id)).map((each) => Number(each.slice(id.length)));
    for (const versions of runs.flatMap((run) => carts.map((id) => versionsIn(run, id))))
      expect(versions, 'no hole').toEqual(versions.map((_, index) => versions[0]! + index));
    expect(pruned + (await prune(pruner))).toBe(written.length);
    await fill(writer, ['last']);
    expect(await logOf(writer)).toEqual([`last1@${written.length}`]);
  });
});

onStores({ server: true }, (harness) => {
  test('nothing goes while a replay is in its reset', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 2);
    const { seen, handle } = recorder();
    const subscription = app.uow.subscribe('s', handle, BEGINNING);
    await subscription.caughtUp();
    const [resetting, resume] = [latch(), latch()];
    const replay = subscription.replay({ reset: () => (resetting.open(), resume.opened) });
    await resetting.opened;
    expect(await pruneAndAsk(openShop(harness)).finally(resume.open)).toEqual({
      pruned: 0,
      heldBy: ['s'],
    });
    await replay;
    expect(seen).toEqual(['a1', 'a2', 'a1', 'a2']);
  });

  test('nor do the types that a raised version adds, while it is in its reset', async () => {
    const app = openShop(harness);
    await fill(app, ['a'], 2);
    const { seen, handle } = recorder();
    const first = app.uow.projection('p', handle, { types: ['Added'] });
    await first.caughtUp().then(() => first.stop());
    const [resetting, resume] = [latch(), latch()];
    const reset = () => (resetting.open(), resume.opened);
    const next = app.uow.projection('p', handle, { types: ['LineSet'], version: 2, reset });
    await resetting.opened;
    expect(await pruneAndAsk(openShop(harness)).finally(resume.open)).toEqual({
      pruned: 0,
      heldBy: ['p'],
    });
    await next.caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
  });

  test('it neither waits for an open transaction nor takes its events', async () => {
    const app = openShop(harness, { storeOptions: { lockTimeout: 1000 } });
    await fill(app, ['a', 'b', 'c'], 10);
    await prune(app);
    await fill(app, ['a', 'b', 'c'], 10);
    await abandon(app, 'b');
    const [flushed, resume] = [latch(), latch()];
    const open = app.uow.run(async () => {
      await fill(app, ['a', 'new']);
      await app.uow.flush();
      flushed.open();
      await resume.opened;
    });
    await flushed.opened;
    expect(await prune(app).finally(resume.open)).toBe(31);
    await open;
    expect(await logOf(app)).toEqual(['a21@62', 'new1@63']);
  });

  test('an id that is added again just as its events go repeats no version', async () => {
    const faulty = new FaultyStore(harness.store());
    const [app, adder] = [openShop(harness), openShop(harness, { store: faulty.store })];
    for (const [round, id] of ids(3).entries()) {
      await fill(app, [id]);
      await abandon(app, id);
      let reads = 0;
      faulty.onRead = () => reads++ === round && prune(app);
      await fill(adder, [id]);
      expect((await app.carts.get(id)).version).toBe(3);
    }
  });

  describe.skipIf(!HAS_RELEASE_ONE)('while release 1 adds a removed id again', () => {
    /** It has found no kept version, and has yet to look at the events. */
    async function frozenAdder() {
      const app = openShop(harness);
      await fill(app, ['a']);
      await abandon(app, 'a');
      const [reached, resume] = [latch(), latch()];
      const old = openOldShop(harness, openReleaseOne, (store) => {
        const faulty = new FaultyStore(store);
        faulty.onRead = () => (reached.open(), resume.opened);
        return faulty.store;
      });
      const added = fill(old, ['a']);
      await reached.opened;
      return { app, finish: () => (resume.open(), added) };
    }

    test('its events stay however long that takes, also for a second pruning', async () => {
      const { app, finish } = await frozenAdder();
      const impatient = openShop(harness, { storeOptions: { lockTimeout: 1000 } });
      await expect(prune(impatient)).rejects.toThrow(LockTimeoutError);
      const pruning = prune(app);
      await timeFor(pruning);
      await finish();
      expect(await pruning).toBe(2);
      expect(await logOf(app)).toEqual(['a3@3']);
    });
  });

  test('a projection that is stored just as the first pruning of all commits is told', async () => {
    const faulty = new FaultyStore(harness.store());
    const app = openShop(harness, { store: faulty.store });
    await fill(app, ['a'], 3);
    const [storing, store] = [latch(), latch()];
    faulty.once('commit', () => (storing.open(), store.opened));
    const projection = app.uow.projection('p', () => 0);
    await storing.opened;
    const pruning = await pruneUntil(harness, 'commit');
    store.open();
    await timeFor(projection.caughtUp());
    pruning.resume();
    expect(await pruning.result).toMatchObject({ pruned: 3 });
    await projection.caughtUp();
    expect(takeErrors(app)).toEqual([expect.any(PrunedHistoryError)]);
  });

  test('it gives positions once more before it deletes, so that no slow process can reuse one', async () => {
    const calls: string[] = [];
    const store = watchedStore(harness.store(), ({ method }, proceed) => {
      calls.push(method);
      return proceed();
    });
    await fill(openShop(harness), ['a']);
    await prune(openShop(harness, { store }));
    expect(calls.slice(0, 2)).toEqual(['head', 'head']);
  });
});

onStores({ sql: true }, (harness) => {
  describe.skipIf(!HAS_RELEASE_ONE)('beside release 1', () => {
    test('it goes on writing, removing and delivering, with no position or version twice', async () => {
      const [app, old] = [openShop(harness), openOldShop(harness, openReleaseOne)];
      const { seen, handle } = recorder();
      const subscription = old.uow.subscribe('s', handle, BEGINNING);
      await fill(old, ['kept', 'gone', 'quiet']);
      await abandon(old, 'gone');
      await subscription.caughtUp();
      expect(await prune(app)).toBe(4);

      const fresh = recorder();
      await old.uow.subscribe('fresh', fresh.handle, BEGINNING).caughtUp();
      expect(fresh.seen).toEqual([]);
      await old.uow.run(async () => old.carts.remove(await old.carts.get('quiet')));
      await fill(old, ['kept', 'gone', 'quiet']);
      await subscription.caughtUp();
      expect(seen.slice(4)).toEqual(['kept2', 'gone3', 'quiet2']);
      expect(await logOf(app)).toEqual(['kept2@5', 'gone3@6', 'quiet2@7']);
      expect((await subscription.status()).backlog).toBe(0);
    });

    test('what its stopped subscription is owed stays', async () => {
      const [app, old] = [openShop(harness), openOldShop(harness, openReleaseOne)];
      const subscription = old.uow.subscribe('s', () => 0, BEGINNING);
      await fill(old, ['a']);
      await subscription.caughtUp();
      await subscription.stop();
      await fill(old, ['a']);
      expect(await pruneAndAsk(app)).toEqual({ pruned: 1, heldBy: ['s'] });
    });
  });
});
