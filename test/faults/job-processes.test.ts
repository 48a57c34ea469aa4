import { job } from 'aftercommit/jobs';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { sessionOf, storedJobs } from '../support/jobs.js';
import { seed } from '../support/subscriptions.js';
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
});
