import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { eventually, seed } from '../support/subscriptions.js';
import { prepareProgram, type Program } from './subscriber-processes.js';
import type { Job } from './subscriber-program.js';

let program: Program;
beforeAll(async () => {
  program = await prepareProgram();
});
afterAll(() => program.remove());

function start({ database: { kind, address } }: Harness, job: Omit<Job, 'kind' | 'address'>) {
  const child = program.start({ kind, address, lease: 500, ...job });
  onTestFinished(async () => {
    await child.kill();
  });
  return child;
}

onStores({ sql: true }, (harness) => {
  test.each([false, true])(
    'within six restarts, an event that kills its process is parked, and no other (transactional: %s)',
    async (transactional) => {
      const app = harness.open();
      // Without transactions, more than are watched at first can be handled and not yet saved.
      const all = await seed(app, 20, transactional ? 2 : 60);
      await app.add('slow', 1);
      await app.add('poison', 1, 1);
      all.push('slow1', ...(await seed(app, 10, 1, 'd')));
      const handled = new Set<string>();
      let restarts = -1;
      for (let ended: unknown = 'SIGKILL'; ended === 'SIGKILL' && restarts < 6; restarts++) {
        const child = start(harness, { role: 'poisoned', transactional });
        ended = await child.ended;
        for (const each of child.said('handled')) handled.add(each);
      }
      const statuses = await app.uow.subscriptions.status();
      expect(statuses).toMatchObject([
        { name: 'bystander', backlog: 0, parked: [] },
        { name: 's', backlog: 2, parked: [{ aggregateId: 'poison', version: 1 }] },
      ]);
      expect(statuses[1]!.parked[0]!.error).toContain('HandlerCrashError');
      expect([...handled].sort()).toEqual(all.sort());
    },
    180_000,
  );

  test('large events behind small ones do not exhaust the heap', async () => {
    const app = harness.open();
    await seed(app, 20, 100);
    for (let index = 0; index < 60; index++) {
      const counter = new Counter(`large${index}`);
      counter.note('x'.repeat(2_000_000));
      await app.uow.run(() => app.counters.add(counter));
    }
    expect(await start(harness, { role: 'catchUp', heap: 160, lease: 10_000 }).ended).toBe(0);
  }, 180_000);

  test('kills from outside park nothing and use no attempt', async () => {
    const app = harness.open();
    await app.add('a', 1, 1, 1);
    const tries: string[] = [];
    // Each event is killed twice before it gets through: six kills, more than park any one.
    for (let kills = 0; kills < 6; kills++) {
      const child = start(harness, { role: 'stepwise', transactional: true });
      await child.next('working');
      if (kills > 0 && kills % 2 === 0) {
        child.tell();
        await child.next('working');
      }
      await child.kill();
      tries.push(...child.said('working'));
    }
    const last = start(harness, { role: 'stepwise', transactional: true });
    await last.next('working');
    last.tell();
    await eventually(async () =>
      expect(await app.uow.subscriptions.status()).toMatchObject([{ backlog: 0, parked: [] }]),
    );
    expect(new Set([...tries, ...last.said('working')])).toEqual(new Set(['a1 1', 'a2 1', 'a3 1']));
  }, 180_000);
});
