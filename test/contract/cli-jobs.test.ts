import { recurring } from 'aftercommit/jobs';
import { expect, test } from 'vitest';
import { installCli } from '../support/cli.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, storedJobs, tasksOf } from '../support/jobs.js';
import { takeErrors } from '../support/subscriptions.js';

const HOSTILE = "\u001b[2J'; --";

const cli = installCli();

onStores({ sql: true }, (harness) => {
  test('the command shows, retries and cancels jobs', async () => {
    const { address } = harness.database;
    const app = tasksOf(harness.open());
    const fail = () => Promise.reject(new Error('postgres://app:secret@db/shop is down'));
    const workers = [
      app.tasks.handle(fail, { retry: { attempts: 1 } }),
      recurring(app.uow, 'digest', { every: DAY }, fail),
    ];
    await app.schedule('parked', { key: HOSTILE });
    await drained(app);
    for (const worker of workers) await worker.stop();
    takeErrors(app);
    await app.schedule('due');

    const status = await cli.run('status', address);
    expect(status.code).toBe(1);
    expect(status.stdout).toMatch(/^task +0 +1 +0 .* 1 +not running$/m);
    const { stdout } = await cli.run('jobs', address, '--limit', '1');
    expect(stdout).toContain("\\u001b[2J'; --");
    expect(stdout).not.toMatch(/secret|digest/);
    const listed = await cli.json<{ id: string }>('jobs', 'list', address);
    expect(listed).toMatchObject([
      { name: 'task', key: HOSTILE, state: 'parked', attempts: 1 },
      { name: 'task', key: null, state: 'due' },
      { name: 'digest', recurring: true, state: 'waiting' },
    ]);

    expect((await cli.run('jobs', 'cancel', 'task', 'unknown', address)).code).toBe(2);
    await cli.json('jobs', 'cancel', 'digest', listed[2]!.id, address);
    expect(await cli.json('jobs', 'retry', 'task', HOSTILE, address)).toMatchObject([
      { retried: 1 },
    ]);
    app.handle();
    await drained(app);
    expect([app.started, await storedJobs(app)]).toEqual([['due', 'parked'], []]);
  });
});
