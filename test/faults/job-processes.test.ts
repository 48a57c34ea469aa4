import { job } from 'aftercommit/jobs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { sessionOf, storedJobs } from '../support/jobs.js';
import { eventually, seed } from '../support/subscriptions.js';
import { JOBS_CART } from './job-roles.js';
import { prepareProgram, type Program } from './subscriber-processes.js';
import type { Job } from './subscriber-program.js';

let program: Program;
beforeAll(async () => {
  program = await prepareProgram();
});
afterAll(() => program.remove());

function start({ database: { kind, address } }: Harness, role: Job['role'], transactional = false) {
  const child = program.start({ role, kind, address, lease: 500, transactional });
  onTestFinished(async () => {
    await child.kill();
  });
  return child;
}

onStores({ sql: true }, (harness) => {
  test('two overlapping short-lived processes deliver everything, and leave nothing running', async () => {
    const app = harness.open();
    await harness.database.query(`insert into carts (id, owner) values (${JOBS_CART}, '')`);
    await seed(app, 40, 3);
    const children = [1, 2].map(() => start(harness, 'shortLived'));
    await Promise.all(children.map((child) => child.next('working')));
    for (const child of children) child.tell();
    expect(await Promise.all(children.map(({ ended }) => ended))).toEqual([0, 0]);

    for (const child of children)
      expect([child.said('handled'), child.said('error')]).toEqual([['{"done":true}'], []]);
    const ids = [];
    for await (const { event } of app.uow.readLog()) ids.push(event.id);
    const tags = await harness.database.query('select tag from cart_tags');
    expect(tags.map(({ tag }) => tag).sort()).toEqual(ids.sort());
    expect(await storedJobs(app)).toMatchObject([{ name: 'nightly', owner: null }]);
    expect(await sessionOf(app).select('workers', {})).toEqual([]);
  });

  test.each([false, true])(
    'within six starts, a job that kills its process is parked, and no other (transactional: %s)',
    async (transactional) => {
      const app = harness.open();
      const plain = job<string>(app.uow, 'plain');
      const quick = Array.from({ length: 40 }, (_, index) => `quick${index}`);
      const all = quick.toSpliced(20, 0, 'slow', 'poison');
      await app.uow.run(() => all.forEach((data) => plain.schedule(data)));
      const ran = new Set<string>();
      for (let starts = 0, ended: unknown; ended !== 0 && starts < 6; starts++) {
        const child = start(harness, 'poisonedJob', transactional);
        ended = await child.ended;
        for (const data of child.said('ran')) ran.add(data);
      }
      const error = expect.stringContaining('HandlerCrashError') as string;
      expect(await storedJobs(app)).toMatchObject([{ data: '"poison"', runAt: null, error }]);
      expect(ran).toEqual(new Set([...quick, 'slow']));
    },
    180_000,
  );

  async function blockTwoWorkers(transactional: boolean) {
    const app = harness.open();
    await harness.database.query(`insert into carts (id, owner) values (${JOBS_CART}, '')`);
    const plain = job<string>(app.uow, 'plain');
    const children = [1, 2].map(() => start(harness, 'blockingJob', transactional));
    await eventually(async () => expect((await plain.status()).owners).toHaveLength(2));
    await app.uow.run(() => plain.schedule('x', { key: 'k' }));
    const over = { waiting: 0, due: 0, running: 0 };
    await eventually(async () => expect(await plain.status()).toMatchObject(over));
    return { jobs: await storedJobs(app), runs: children.flatMap((child) => child.said('ran')) };
  }

  test('a job that blocks the event loop past its lease and succeeds is repeated at most once', async () => {
    const { jobs, runs } = await blockTwoWorkers(false);
    expect(jobs).toEqual([]);
    expect(runs.length).toBeLessThanOrEqual(2);
  });

  test('a transactional job that always blocks past its lease is parked with that cause', async () => {
    const { jobs } = await blockTwoWorkers(true);
    const error = expect.stringMatching(/is alive.*blocks the event loop. Raise `lease`/) as string;
    expect(jobs).toMatchObject([{ runAt: null, error }]);
    expect(await harness.database.query('select tag from cart_tags')).toEqual([]);
  }, 60_000);
});

onStores({ server: true }, (harness) => {
  test('a worker that freezes just before a COMMIT holds up no other job, and its own runs once', async () => {
    const app = harness.open({ storeOptions: { lockTimeout: 3_600_000 } });
    await harness.database.query(`insert into carts (id, owner) values (${JOBS_CART}, '')`);
    const plain = job<string>(app.uow, 'plain');
    await app.uow.run(() => plain.schedule('frozen'));
    const child = start(harness, 'frozenJob');
    await child.next('working');
    const ran: string[] = [];
    plain.handle(({ data }) => ran.push(data), { lease: 500, transactional: true });
    const evicted = async () => {
      const ids = (await sessionOf(app).select('workers', {})).map(({ id }) => id);
      expect(ids).toEqual([expect.stringContaining(`:${process.pid}:`)]);
    };
    await eventually(evicted);
    await app.uow.run(() => Array.from({ length: 50 }, () => plain.schedule('other')));
    await eventually(() => expect(ran).toEqual(Array(50).fill('other')));

    await child.kill();
    await eventually(async () => expect(await storedJobs(app)).toEqual([]));
    expect(ran.slice(50)).toEqual(['frozen']);
    expect(await harness.database.query('select tag from cart_tags')).toEqual([]);
  });
});
