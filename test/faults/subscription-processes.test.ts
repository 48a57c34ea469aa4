import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { BEGINNING, eventually, project, projected, recorder } from '../support/subscriptions.js';
import { killRun } from './kill-run.js';
import { prepareProgram, type Program } from './subscriber-processes.js';
import type { Job } from './subscriber-program.js';

const lease = 1000;
let program: Program;
beforeAll(async () => {
  program = await prepareProgram();
});
afterAll(() => program.remove());

function start({ database: { kind, address } }: Harness, role: Job['role'], job?: Partial<Job>) {
  const child = program.start({ role, kind, address, lease, ...job });
  onTestFinished(async () => {
    await child.kill();
  });
  return child;
}

onStores({ sql: true }, (harness) => {
  test('writers and workers that are killed at random lose, double and reorder nothing', async () => {
    const result = await killRun({ program, database: harness.database, processes: 2, kills: 6 });
    expect(result.acknowledged).toBeGreaterThan(0);
  }, 180_000);

  test('a slow handler is not overlapped, and is taken over when its process dies', async () => {
    const { uow, add } = harness.open();
    await add('a', 1, 1);
    const child = start(harness, 'slow', { lease: 1500 });
    await child.next('working');
    const { seen, handle } = recorder();
    const subscription = uow.subscribe('s', handle, { ...BEGINNING, lease });
    // Longer than the lease, which only its renewals keep.
    await sleep(1800);
    expect(seen).toEqual([]);
    await child.kill();
    await subscription.caughtUp();
    expect(seen).toEqual(['a1', 'a2']);
  });

  test.each([true, false])(
    'a process that wakes after a takeover is refused (transactional: %s)',
    async (transactional) => {
      const app = harness.open();
      await app.add('a', 1, 1, 1);
      const child = start(harness, 'slow', { transactional });
      await child.next('working');
      // Under the write lock, if there is only one: frozen with that, it would stop everybody.
      await app.uow.run(async () => {
        await app.counters.get('a', { lock: true });
        child.signal('SIGSTOP');
        await sleep(20);
      });
      const options = { ...BEGINNING, lease, transactional };
      const subscription = app.uow.subscribe('s', (event) => project(app, event), options);
      await subscription.caughtUp();

      child.tell();
      child.signal('SIGCONT');
      await eventually(async () => {
        expect(child.said(transactional ? 'rolledBack' : 'handled')).toHaveLength(1);
        const { owners, backlog } = await subscription.status();
        expect(owners.map(({ partitions }) => partitions)).toEqual([32, 32]);
        expect(backlog).toBe(0);
      });
      expect(await projected(harness)).toEqual(['a1', 'a2', 'a3']);
      expect(child.said('working')).toEqual(['a1']);
      expect(child.said('error')).toEqual([]);
    },
  );

  test.each(['crashAfterNewUnit', 'crashAfterRunningUnit'] as const)(
    "from: 'now' keeps the first commit after the call: %s",
    async (role) => {
      const { uow, add } = harness.open();
      await add('old', 1);
      expect(await start(harness, role, { lease: 200 }).ended).toBe('SIGKILL');
      const { seen, handle } = recorder();
      await uow.subscribe('s', handle, { from: 'now', lease }).caughtUp();
      expect(seen).toEqual(['a1']);
    },
  );

  test('after close, no timer of a subscription keeps the process alive', async () => {
    const { add } = harness.open();
    await add('a', 1);
    await add('b', 1);
    expect(await start(harness, 'close', { lease: 3_600_000 }).ended).toBe(0);
  });
});

onStores({ server: true }, (harness) => {
  test('a process that freezes just before COMMIT holds up only that partition', async () => {
    const app = harness.open();
    await app.add('a', 1, 1);
    await app.add('b', 1);
    const child = start(harness, 'freezeBeforeCommit', { transactional: true });
    await child.next('working');
    const options = { ...BEGINNING, lease, transactional: true };
    const subscription = app.uow.subscribe('s', (event) => project(app, event), options);
    await eventually(async () => expect(await projected(harness)).toEqual(['b1']));
    child.signal('SIGCONT');
    await subscription.caughtUp();
    expect((await projected(harness)).sort()).toEqual(['a1', 'a2', 'b1']);
  });
});
