import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { type App, onStores } from '../support/harness.js';
import { tasksOf } from '../support/jobs.js';
import { latch } from '../support/latch.js';
import { BEGINNING, seed } from '../support/subscriptions.js';

const CALLERS = 100;
const WORK = 10;

onStores({}, (harness) => {
  const open = () => harness.open({ storeOptions: harness.can.server ? { poolSize: 3 } : {} });

  /** Keeps the pool saturated until `work` is done, and gives how many units the callers finished. */
  async function crowdedOut(app: App, work: () => Promise<void>): Promise<number> {
    let [units, over] = [0, false];
    const saturated = latch();
    const callers = Array.from({ length: CALLERS }, async (_, caller) => {
      while (!over) {
        await app.uow.run(async () => {
          await app.counters.find(`caller${caller}`, { lock: true });
          await sleep(8);
        });
        if (++units === CALLERS / 2) saturated.open();
      }
    });
    await saturated.opened;
    const before = units;
    await work().finally(() => (over = true));
    const during = units - before;
    await Promise.all(callers);
    return during;
  }

  /** Each loads an aggregate apart, and then commits. */
  const kinds: Record<string, (app: App, handle: () => Promise<void>) => unknown> = {
    'a transactional subscription': (app, handle) =>
      app.uow.subscribe('s', handle, { ...BEGINNING, transactional: true }),
    'a subscription that runs units': (app, handle) =>
      app.uow.subscribe('s', () => app.uow.run(handle), BEGINNING),
    'a transactional job': (app, handle) =>
      tasksOf(app).tasks.handle(handle, { transactional: true }),
  };

  // In one queue with the callers, each piece of work would see them all go first.
  test.each(Object.keys(kinds))('%s gets its turn at a saturated pool', async (kind) => {
    const app = open();
    await seed(app, WORK, 1);
    await app.uow.run(() => Array.from({ length: WORK }, () => tasksOf(app).tasks.schedule('x')));
    const units = await crowdedOut(app, async () => {
      const done = latch();
      let handled = 0;
      kinds[kind]!(app, async () => {
        await app.counters.find('c0-');
        if (kind.endsWith('units')) await app.counters.find('c0-', { lock: true });
        if (++handled === WORK) done.open();
      });
      await done.opened;
    });
    expect(units).toBeLessThan((WORK * CALLERS) / 2);
  });

  test('a projection gets its turn at a saturated pool', async () => {
    const app = open();
    let projected = latch();
    await app.uow.projection('p', () => projected.open()).caughtUp();
    const units = await crowdedOut(app, async () => {
      for (let round = 0; round < WORK; round++, projected = latch())
        await Promise.all([seed(app, 1, 1, `p${round}`), projected.opened]);
    });
    expect(units).toBeLessThan((WORK * CALLERS) / 2);
  });

  test('a backlog that saturates the pool leaves the callers their turn', async () => {
    const app = tasksOf(open());
    await app.uow.run(() => Array.from({ length: 3000 }, () => app.tasks.schedule('x')));
    const saturated = latch();
    let handled = 0;
    const handler = async ({ id }: { id: string }) => {
      await app.counters.find(id, { lock: true });
      await sleep(2);
      if (++handled === CALLERS / 2) saturated.open();
    };
    app.tasks.handle(handler, { transactional: true, concurrency: CALLERS });
    await saturated.opened;
    const before = handled;
    for (let round = 0; round < WORK; round++)
      await app.uow.run(() => app.counters.find('c', { lock: true }));
    expect(handled - before).toBeLessThan((WORK * CALLERS) / 4);
  });
});
