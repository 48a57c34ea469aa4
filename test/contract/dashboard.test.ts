import { createUnitOfWork } from 'aftercommit';
import { job, recurring } from 'aftercommit/jobs';
import { expect, test } from 'vitest';
import { holdOn, Notes } from '../../src/infra/delivery/notes.js';
import { restore } from '../formats/restore.js';
import { cuttingProxy } from '../support/cutting-proxy.js';
import { park, visitor } from '../support/dashboard.js';
import type { SqlKind } from '../support/databases.js';
import { Counter } from '../support/domain.js';
import { type App, onStores } from '../support/harness.js';
import { DAY, drained, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { latch } from '../support/latch.js';
import { openStore } from '../support/open-store.js';
import { SQLITE } from '../support/store-kinds.js';
import { BEGINNING, eventually, NO_RETRY, takeErrors } from '../support/subscriptions.js';

const FAIL_ONCE = { retry: { attempts: 1 } };

async function parkJobs(app: ReturnType<typeof tasksOf>, ...keys: string[]): Promise<void> {
  const fail = () => Promise.reject(new Error('postgres://app:hunter2@db/shop is down'));
  const worker = app.tasks.handle(fail, FAIL_ONCE);
  await app.uow.run(() => keys.forEach((key) => app.tasks.schedule(key, { key })));
  await drained(app);
  await worker.stop();
  takeErrors(app);
}

onStores({}, (harness) => {
  test('the overview has health, and the backlog of each subscription, projection and job', async () => {
    const app = tasksOf(harness.open());
    const open = visitor(app);
    expect((await open()).text).toContain('Healthy');
    const idle = app.uow.subscribe('idle', () => undefined, BEGINNING);
    await idle.caughtUp();
    await idle.stop();
    for (const id of ['x', 'y']) await app.add(id, 1);
    expect((await open()).text).toMatch(/Needs a look.*idle is behind, and no process runs it/);

    const stopAtX = ({ aggregateId }: { aggregateId: string }) => {
      if (aggregateId === 'x') throw new Error('no x');
    };
    app.uow.projection('sales', stopAtX, { version: 3, ...FAIL_ONCE });
    await park(app, 'a', 'b');
    await parkJobs(app, 'k');
    await app.schedule('due');
    await app.schedule('later', { delay: DAY });
    const page = await open();
    expect(page.text).toContain('Unhealthy mail has 2 parked events. sales has 1 parked event.');
    expect(page.text).toContain('6 events in the last hour');
    expect(page.rows.map((row) => row.replace(/ \d+m?s /, ' AGE '))).toEqual([
      'idle Not running 6 AGE 0 0',
      'mail Parked 4 AGE 2 1',
      expect.stringMatching(/^sales Version 3 Parked Rebuilding, \d+% 6 AGE 1 1$/),
      'task 1 waiting, 0 running Parked Not running 1 AGE 1 0',
    ]);
    expect((await page.follow('task has 1 parked job')).text).toContain('is down');
  });

  test('parked events are retried and skipped, and a second try says that they are gone', async () => {
    const app = harness.open();
    const mail = await park(app, 'a', 'b', 'c', 'd');
    const page = await (await visitor(app)()).follow('mail has 4 parked events');
    expect(page.text).toContain('Error: cannot handle a1');
    mail.failing.clear();

    const retried = await page.press('Retry Added of a');
    expect(retried.text).toMatch(/1 event will be tried again.* Parked in mail .*3 events/);
    expect((await page.press('Yes, skip Added of b')).text).toMatch(/is skipped.*2 events/);
    await eventually(() => expect(mail.seen.toSorted()).toEqual(['a1', 'a2', 'b2']));
    expect((await page.press('Yes, retry all')).text).toMatch(/2 events will.*Nothing is parked/);
    await eventually(() => expect(mail.seen).toHaveLength(7));

    for (const label of ['Retry Added of a', 'Yes, skip Added of b', 'Yes, retry all']) {
      const gone = await page.press(label);
      expect([gone.status, gone.text]).toEqual([409, expect.stringContaining('in the meantime')]);
    }
  });

  test('an event that came late is parked like any other', async () => {
    const app = harness.open();
    await (await park(app, 'a')).subscription.stop();
    await app.add('late', 1);
    await visitor(app)();
    const session = sessionOf(app);
    const [row] = await session.select('subscriptions', {});
    const [event] = await session.select('events', { aggregateId: 'late' });
    const hold = holdOn(new Notes(row!).late(event!.position!), event!);
    await session.insert('holds', [{ ...hold, retryAt: null, error: 'too late' }]);
    const page = await (await visitor(app)()).follow('mail has 2 parked events');
    expect((await page.press('Retry Added of late')).text).not.toContain('too late');
  });

  test('jobs are retried and cancelled, but not one that has taken the key since', async () => {
    const app = tasksOf(harness.open());
    await parkJobs(app, 'a', 'b', 'c', 'd', 'e');
    const digest = recurring(app.uow, 'digest', { every: DAY }, () => undefined);
    await drained(app);
    await digest.stop();
    const open = visitor(app);
    const page = await open('/jobs');
    expect(page.text).toContain('postgres://app:***@db/shop is down');

    await app.schedule('new c', { key: 'c', delay: DAY });
    for (const label of ['Retry task c', 'Yes, cancel task c'])
      expect((await page.press(label)).status).toBe(409);
    expect((await page.press('Retry task a')).text).toContain('1 job will be tried again');
    expect((await page.press('Yes, cancel task b')).text).toContain('The job is cancelled');
    expect((await page.press('Yes, cancel task b')).text).toContain('This job is gone');
    await page.press('Yes, cancel digest');
    expect((await (await open('/parked')).press('Yes, retry all')).text).toContain('2 jobs will');
    expect((await page.follow('waiting')).buttons).toHaveLength(1);
    app.handle();
    await drained(app);
    expect(app.started.toSorted()).toEqual(['a', 'd', 'e']);
    expect(await storedJobs(app)).toMatchObject([{ key: 'c' }]);
  });

  test('long lists of what is parked come in pages', async () => {
    const app = tasksOf(harness.open());
    const ids = Array.from({ length: 52 }, (_, index) => `n${index}-`);
    await park(app, ...ids);
    await parkJobs(app, ...ids);
    const open = visitor(app);
    const first = await open('/parked');
    for (const more of ['More events', 'More jobs']) {
      const second = await first.follow(more);
      const kind = more === 'More jobs' ? /^Retry task/ : /^Retry Added/;
      const labels = [...first.buttons, ...second.buttons].filter(([label]) => kind.test(label));
      expect([labels.length, new Map(labels).size, second.offers(more)]).toEqual([52, 52, false]);
    }
    expect((await open('/parked?aggregate=n7-')).buttons).toHaveLength(2);
  });

  test('awkward ids stay text, and their links and buttons work', async () => {
    const ids = ['a/b', '..', '%2F%', `"'><script>x</script>`, '\u202eab\u001b\n', ' ?x=1&y#+ '];
    const app = tasksOf(harness.open());
    await park(app, ...ids);
    await parkJobs(app, ...ids);
    const page = await visitor(app, { payloads: true })('/parked');
    const histories = page.links.filter(([label]) => label.startsWith('counter '));
    expect(histories).toHaveLength(ids.length);
    const seen = [page];
    for (const [label] of histories) seen.push(await page.follow(label));
    for (const { status, html } of seen) {
      expect(status).toBe(200);
      expect(['<script', '\u202e', '\u001b'].filter((raw) => html.includes(raw))).toEqual([]);
    }
    expect(seen.slice(1).map(({ rows }) => rows.length)).toEqual(ids.map(() => 2));
    expect(page.text).toContain(`counter "'><script>x</script>`);
    expect(page.text).toContain('counter \\u202eab\\u001b\\u000a');
    for (const [label] of page.buttons.filter(([each]) => /^Yes, (skip|cancel)/.test(each)))
      expect((await page.press(label)).status).toBe(200);
    expect((await page.follow('Parked')).text).toContain('Nothing is parked');
  });

  test('without `payloads`, no page gives away data or metadata', async () => {
    const app = tasksOf(harness.open());
    const metadata = { correlationId: 'SECRET-1', causationId: 'SECRET-2', user: 'SECRET-3' };
    await app.uow.run(
      () => {
        const counter = new Counter('a');
        counter.note('SECRET-4');
        app.counters.add(counter);
        app.tasks.schedule('SECRET-5');
      },
      { metadata },
    );
    const fail = (body: unknown) => Promise.reject(Object.assign(new Error('refused'), { body }));
    app.uow.subscribe('mail', fail, NO_RETRY);
    app.tasks.handle(fail, FAIL_ONCE);
    await drained(app);
    takeErrors(app);

    async function secretsIn(payloads: boolean): Promise<string[]> {
      const open = visitor(app, { payloads });
      const paths = new Set(['/ops', '/ops/tail?after=0']);
      let all = '';
      for (const path of paths) {
        const { status, html, links } = await open(path.slice('/ops'.length));
        expect(status, path).toBe(200);
        all += html;
        for (const [, href] of links) if (href.startsWith('/')) paths.add(href);
      }
      return [...new Set(all.match(/SECRET-\d/g))].sort();
    }
    expect(await secretsIn(true)).toHaveLength(5);
    expect(await secretsIn(false)).toEqual([]);
    expect((await visitor(app)('/log?correlation=SECRET-1')).status).toBe(400);
  });
});

onStores(SQLITE, (harness) => {
  test('the overview names a handler that is stuck, even while it holds the write lock', async () => {
    const app = harness.open();
    await app.add('a', 1);
    const release = latch();
    const hang = async () => {
      await app.write(1);
      await release.opened;
    };
    app.uow.subscribe('mail', hang, { ...BEGINNING, transactional: true, lease: 300 });
    await eventually(async () =>
      expect((await visitor(app)()).text).toContain('mail has been handling Added of counter a'),
    );
    await eventually(() => expect(takeErrors(app)).not.toEqual([]));
    release.open();
  });
});

onStores({ sql: true }, ({ kind }) => {
  test('a database of the first format, without the table of jobs, has every page', async () => {
    const { address } = await restore(kind as SqlKind, '1');
    const store = openStore(kind as SqlKind, address, { migrate: false });
    await using uow = createUnitOfWork({ store });
    const open = visitor({ uow } as unknown as App);
    job(uow, 'defined');
    expect((await open()).text).toContain('Unhealthy');
    expect((await open('/jobs')).text).toContain('aftercommit migrate');
    expect((await open('/event?position=1')).status).toBe(200);
    expect((await (await open('/parked')).press('Retry ')).text).toContain('will be tried again');
  });
});

onStores({ server: true }, (harness) => {
  test('an outage gives a page that says so, and only `onError` hears what the driver said', async () => {
    const proxy = await cuttingProxy(harness.database.address);
    const app = harness.open({ store: openStore(harness.kind as SqlKind, proxy.address) });
    const open = visitor(app);
    await open();
    proxy.cutAll();
    proxy.refuse(true);
    const { status, text } = await open('/log');
    expect([status, text]).toEqual([503, expect.stringContaining('database is not available')]);
    const [reported] = app.errors.splice(0);
    expect(reported!.context).toEqual({ source: 'dashboard' });
    expect(text).not.toContain((reported!.error as Error).message);
    proxy.refuse(false);
    expect((await open('/log')).status).toBe(200);
  });
});
