import { recurring } from 'aftercommit/jobs';
import { expect, onTestFinished, test } from 'vitest';
import { servicesOf } from '../../src/infra/unit-of-work/services.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { latch } from '../support/latch.js';
import { eventually, takeErrors } from '../support/subscriptions.js';

onStores({ server: true }, (harness) => {
  /** No wait for a lock ever ends by itself. */
  const open = () => tasksOf(harness.open({ storeOptions: { lockTimeout: 3_600_000 } }));
  type Tasks = ReturnType<typeof open>;

  /** Locks the rows of all jobs that are stored now, as a frozen process would. Gives what ends that. */
  async function lockAll(): Promise<() => Promise<void>> {
    const locker = harness.open();
    const rows = await storedJobs(locker);
    const tx = await servicesOf(locker.uow).manager.database.backend.begin({});
    for (const { key, name } of rows) await tx.session.delete('jobs', { key, name });
    const unlock = async () => tx.rollback();
    onTestFinished(unlock);
    return unlock;
  }

  /** Others run, and their outcomes are stored, while `locked` jobs stay. */
  async function expectOthersToFinish(app: Tasks, locked: number): Promise<void> {
    for (const key of ['first', undefined, 'last']) {
      await app.schedule(`other ${key}`, { key });
      await eventually(async () => expect(await storedJobs(app)).toHaveLength(locked));
    }
    expect(app.started.filter((data) => data.startsWith('other'))).toHaveLength(3);
  }

  test.each([
    { key: 'k', transactional: false },
    { key: undefined, transactional: false },
    { key: 'k', transactional: true },
  ])('a success whose row is locked holds up no other, and is stored later (%o)', async (how) => {
    const app = open();
    const gate = app.hold('locked');
    await app.schedule('locked', { key: how.key });
    app.handle({ transactional: how.transactional });
    await gate.reached;
    const unlock = await lockAll();
    gate.release();
    await expectOthersToFinish(app, 1);
    await unlock();
    await drained(app);
    expect([app.started.length, await storedJobs(app)]).toEqual([4, []]);
  });

  test('a failure whose row is locked holds up no other, and is stored later', async () => {
    const app = open();
    const [running, locked] = [latch(), latch()];
    await app.schedule('bad', { key: 'k' });
    const handler = async ({ data }: { data: string }) => {
      if (app.started.push(data) > 1) return;
      running.open();
      await locked.opened;
      throw new Error('refused');
    };
    app.tasks.handle(handler, { retry: { attempts: 1 } });
    await running.opened;
    const unlock = await lockAll();
    locked.open();
    await expectOthersToFinish(app, 1);
    await unlock();
    await drained(app);
    expect((await app.tasks.status()).parked).toMatchObject([{ key: 'k', attempts: 1 }]);
    expect(takeErrors(app)).toHaveLength(1);
  });

  test('a dead worker’s locked job holds up neither its other jobs nor new ones', async () => {
    const app = open();
    const orphan = (key: string) =>
      sessionOf(app).update('jobs', { key, name: 'task' }, { owner: 'gone#1' });
    await app.schedule('locked', { key: 'a' }).then(() => orphan('a'));
    const unlock = await lockAll();
    await app.schedule('free', { key: 'b' }).then(() => orphan('b'));
    app.handle({ lease: 3_600_000 });
    await expectOthersToFinish(app, 1);
    await unlock();
    await eventually(async () => expect(await storedJobs(app)).toEqual([]));
    expect(app.started.filter((data) => !data.startsWith('other'))).toEqual(['free', 'locked']);
  });

  test('a job is reached behind hundreds that are locked', async () => {
    const app = open();
    await app.uow.run(() => Array.from({ length: 300 }, () => app.tasks.schedule('locked')));
    await lockAll();
    const worker = app.handle();
    await expectOthersToFinish(app, 300);
    await worker.stop();
  });

  test('schedules that cannot be changed for locks hold up no job, and are changed later', async () => {
    const [old, app] = [open(), open()];
    const names = ['a', 'b', 'c', 'd'];
    for (const name of names) recurring(old.uow, name, { every: DAY }, () => undefined);
    await drained(old);
    await old.uow.close();
    const unlock = await lockAll();
    for (const name of names) recurring(app.uow, name, { every: 2 * DAY }, () => undefined);
    app.handle();
    await expectOthersToFinish(app, names.length);
    await unlock();
    const changed = names.map(() => ({ data: `{"every":${2 * DAY}}` }));
    await eventually(async () => expect(await storedJobs(app)).toMatchObject(changed));
  });
});
