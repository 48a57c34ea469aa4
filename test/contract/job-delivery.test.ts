import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { DeliveryTimeoutError, WouldDeadlockError } from 'aftercommit';
import { job, recurring } from 'aftercommit/jobs';
import { describe, expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { connectionLost, FaultyStore } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { forever, latch } from '../support/latch.js';
import { BEGINNING, eventually, takeErrors } from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

function fail(): never {
  throw new Error('refused’');
}

onStores({}, (harness) => {
  const open = () => tasksOf(harness.open());

  describe('handling', () => {
    test('processes share the jobs, each up to its concurrency, and each job takes effect once', async () => {
      const apps = [open(), open()];
      const all = Array.from({ length: 60 }, (_, index) => `j${index}`);
      await apps[0]!.uow.run(() => all.forEach((data) => apps[0]!.tasks.schedule(data)));
      const gates = apps.flatMap((app) => all.map((data) => app.hold(data)));
      for (const app of apps) app.handle({ transactional: true, concurrency: 3 });
      await eventually(() => expect(apps.map(({ started }) => started.length)).toEqual([3, 3]));
      expect(await apps[0]!.tasks.status()).toMatchObject({ running: 6, due: 54 });
      for (const { release } of gates) release();
      await Promise.all(apps.map(drained));
      expect((await apps[0]!.effects()).sort()).toEqual(all.sort());
      expect(apps.flatMap(({ started }) => started)).toHaveLength(60);
    });

    test('jobs that were claimed ahead go to another process when one in front of them is slow', async () => {
      const [first, second] = [open(), open()];
      const [slow, behind] = [first.hold('slow'), second.hold('behind')];
      await first.uow.run(() => {
        for (const data of [...Array<string>(100).fill('quick'), 'slow', 'behind'])
          first.tasks.schedule(data);
      });
      first.handle();
      await slow.reached;
      second.handle();
      await behind.reached;
      slow.release();
      behind.release();
      await drained(first);
      expect(second.started).toEqual(['behind']);
    });

    test('a failure is retried and then parked, holds up nothing, and leaves no writes', async () => {
      const app = open();
      const parked = latch<unknown>();
      app.uow.lifecycle.on('jobParked', parked.open);
      const tries: string[] = [];
      let mended = false;
      const worker = app.tasks.handle(
        ({ data }, { attempt }) => {
          tries.push(`${data} ${attempt}`);
          app.counters.add(Counter.with(data, 1));
          if (data === 'bad' && !mended) fail();
        },
        { transactional: true, retry: { attempts: 3, delay: 1 } },
      );
      await app.uow.run(() => {
        app.tasks.schedule('bad', { key: 'k' });
        app.tasks.schedule('good');
      });
      expect(await parked.opened).toMatchObject({ job: 'task', key: 'k', attempts: 3 });
      await drained(app);
      expect(tries.sort()).toEqual(['bad 1', 'bad 2', 'bad 3', 'good 1']);
      expect(await app.effects()).toEqual(['good']);
      expect(app.errors.splice(0)).toMatchObject(
        Array(3).fill({ context: { source: 'job', job: { name: 'task', key: 'k' } } }),
      );
      const error = expect.stringContaining('refused’') as string;
      expect((await worker.status()).parked).toMatchObject([{ key: 'k', attempts: 3, error }]);

      mended = true;
      expect([await worker.retryParked('other'), await worker.retryParked()]).toEqual([0, 1]);
      await drained(app);
      expect([tries.at(-1), await app.effects()]).toEqual(['bad 1', ['good', 'bad']]);
    });

    test('the key that `jobParked` gives frees only that job, also if it was given none', async () => {
      const app = open();
      const keys: string[] = [];
      app.uow.lifecycle.on('jobParked', ({ key }) => keys.push(key));
      const worker = app.tasks.handle(fail, { retry: { attempts: 1 } });
      for (const data of 'abc') await app.schedule(data);
      await drained(app);
      await worker.stop();
      expect([takeErrors(app).length, await worker.retryParked(keys[1])]).toEqual([3, 1]);
      expect((await worker.status()).parked.map(({ key }) => key)).toEqual([keys[0], keys[2]]);
    });

    test('a late success cancels the repeat, which keeps its key until it ends', async () => {
      const [first, second] = [open(), open()];
      const [late, repeat] = [first.hold('x'), second.hold('x')];
      await first.schedule('x', { key: 'k' });
      first.handle();
      await late.reached;
      await sessionOf(first).update('jobs', { key: 'k', name: 'task' }, { owner: null });
      second.handle();
      await repeat.reached;
      late.release();
      await eventually(async () =>
        expect(await storedJobs(first)).toMatchObject([{ runAt: null }]),
      );
      await first.schedule('next', { key: 'k' });
      await first.schedule('probe');
      await eventually(() => expect(first.started).toEqual(['x', 'probe']));
      repeat.release();
      await eventually(async () => expect(await storedJobs(first)).toEqual([]));
      expect([...first.started, ...second.started].sort()).toEqual(['next', 'probe', 'x', 'x']);
    });

    test('a handler that returns early because its lease is lost has not done its job', async () => {
      const app = open();
      const running = latch();
      let runs = 0;
      await app.schedule('x');
      app.tasks.handle(
        (_job, { signal }) => ++runs === 1 && (running.open(), once(signal, 'abort')),
        {
          lease: 400,
        },
      );
      await running.opened;
      await sessionOf(app).delete('workers', { id: { gt: '' } });
      await drained(app);
      expect(runs).toBe(2);
    });

    test('a parked job is replaced or cancelled like any other', async () => {
      const app = open();
      const worker = app.tasks.handle(fail, { retry: { attempts: 1 } });
      for (const key of ['a', 'b']) await app.schedule(key, { key });
      await drained(app);
      await worker.stop();
      expect(takeErrors(app)).toHaveLength(2);
      await app.cancel('a');
      await app.schedule('new', { key: 'b' });
      app.handle();
      await drained(app);
      expect([app.started, await storedJobs(app)]).toEqual([['new'], []]);
    });

    test('the failure of a run is not charged to the job that has replaced it', async () => {
      const app = open();
      const tries: string[] = [];
      app.tasks.handle(
        async ({ data }, { attempt }) => {
          tries.push(`${data} ${attempt}`);
          if (data === 'old') await app.schedule('new', { key: 'k' }).then(fail);
        },
        { retry: { attempts: 1 } },
      );
      await app.schedule('old', { key: 'k' });
      await drained(app);
      expect([tries, takeErrors(app).length]).toEqual([['old 1', 'new 1'], 1]);
    });

    test('a timeout aborts the signal, rolls the run back and uses an attempt', async () => {
      const app = open();
      const signals: AbortSignal[] = [];
      app.tasks.handle(
        (_job, { attempt, signal }) => {
          signals.push(signal);
          app.counters.add(Counter.with(`try${attempt}`, 1));
          return attempt === 1 && forever;
        },
        { transactional: true, timeout: 500, retry: { delay: 0 } },
      );
      await app.schedule('x');
      await drained(app);
      expect([signals[0]!.aborted, await app.effects()]).toEqual([true, ['try2']]);
      expect(takeErrors(app)).toEqual([expect.any(DeliveryTimeoutError)]);
    });

    test('a key waits for a handler that is still winding down after its timeout, and others do not', async () => {
      const app = open();
      const [log, timedOut, woundDown] = [[] as string[], latch(), latch()];
      await app.schedule('slow', { key: 'k' });
      app.tasks.handle(
        async ({ data }, { signal }) => {
          log.push(data);
          if (data !== 'slow') return;
          signal.addEventListener('abort', () => timedOut.open());
          await woundDown.opened;
          log.push('wound down');
        },
        { timeout: 1500 },
      );
      await timedOut.opened;
      await app.schedule('next', { key: 'k' });
      await app.schedule('other');
      await eventually(() => expect(log).toContain('other'));
      woundDown.open();
      await drained(app);
      expect(log).toEqual(['slow', 'other', 'wound down', 'next']);
      expect(takeErrors(app)).toEqual([expect.any(DeliveryTimeoutError)]);
    });

    test('a handler that never returns does not keep its key for ever', async () => {
      const app = open();
      const attempts: number[] = [];
      await app.schedule('x', { key: 'k' });
      app.tasks.handle((_job, { attempt }) => attempts.push(attempt) === 1 && forever, {
        timeout: 50,
        retry: { delay: 0 },
      });
      await drained(app);
      expect(attempts).toEqual([1, 2]);
      expect(takeErrors(app)).toEqual([expect.any(DeliveryTimeoutError)]);
    });

    test('a process that learns of its eviction aborts its runs, and not its later ones', async () => {
      const app = open();
      const [signals, running] = [[] as AbortSignal[], latch()];
      await app.schedule('x', { key: 'k' });
      app.tasks.handle(
        async (_job, { signal }) => {
          if (signals.push(signal) > 1) return;
          running.open();
          await once(signal, 'abort');
          signal.throwIfAborted();
        },
        { lease: 400 },
      );
      await running.opened;
      await sessionOf(app).delete('workers', { id: { gt: '' } });
      await drained(app);
      expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    });

    test('a run that outlasts its lease is reported, and not overlapped while its process lives', async () => {
      const [first, second] = [open(), open()];
      const gate = first.hold('slow');
      await first.schedule('slow');
      first.handle({ lease: 600 });
      await gate.reached;
      second.handle({ lease: 600 });
      await eventually(() => expect(first.errors).toHaveLength(1));
      expect(String(takeErrors(first))).toContain('has not returned');
      gate.release();
      await drained(first);
      expect(second.started).toEqual([]);
    });

    test('the job of a process that has gone is taken over, and its late commit is refused', async () => {
      const [first, second] = [open(), open()];
      const gate = first.hold('x');
      await first.schedule('x');
      const worker = first.handle({ transactional: true, lease: 300 });
      await gate.reached;
      await worker.stop({ timeout: 0 });
      const attempts: number[] = [];
      second.tasks.handle((_job, { attempt }) => attempts.push(attempt), { lease: 300 });
      await drained(second);
      const ended = latch();
      first.uow.lifecycle.on('rollback', () => ended.open());
      gate.release();
      await ended.opened;
      expect([attempts, await second.effects()]).toEqual([[1], []]);
    });

    test('stopping aborts the signal, uses no attempt and hands the job on at once', async () => {
      const [first, second] = [open(), open()];
      const running = latch();
      await first.schedule('x');
      first.tasks.handle(
        (_job, { signal }) =>
          new Promise((_resolve, reject) => {
            signal.addEventListener('abort', () => reject(new Error('stopped')));
            running.open();
          }),
        { lease: 3_600_000 },
      );
      await running.opened;
      await first.uow.close();
      expect(await storedJobs(second)).toMatchObject([{ owner: null, attempts: 0, deaths: null }]);
    });

    test('a transactional run whose COMMIT got no answer takes effect once', async () => {
      const faulty = new FaultyStore(harness.store());
      const app = tasksOf(harness.open({ store: faulty.store }));
      await app.schedule('x');
      faulty.once('answer');
      app.handle({ transactional: true });
      await drained(app);
      expect([app.started, await app.effects()]).toEqual([['x'], ['x']]);
      takeErrors(app);
    });

    test('a claim whose answer was lost is made good', async () => {
      let answers = 0;
      const store = watchedStore(harness.store(), async ({ method }, proceed) => {
        const result = await proceed();
        return method === 'take' && answers++ === 0 ? connectionLost() : result;
      });
      const app = tasksOf(harness.open({ store }));
      await app.schedule('x');
      app.handle({ lease: 3_600_000 });
      await drained(app);
      expect([app.started, takeErrors(app).length]).toEqual([['x'], 1]);
    });

    test('an outage as an outcome is stored does not repeat the job', async () => {
      let outages = 2;
      const store = watchedStore(harness.store(), ({ method, table }, proceed) =>
        method === 'delete' && table === 'jobs' && outages-- > 0 ? connectionLost() : proceed(),
      );
      const app = tasksOf(harness.open({ store }));
      await app.schedule('x');
      app.handle();
      await drained(app);
      expect([app.started, takeErrors(app).length]).toEqual([['x'], 1]);
    });
  });

  describe('drain', () => {
    test('follows a chain through subscriptions, projections and jobs', async () => {
      const app = open();
      const seen: string[] = [];
      app.handle({ transactional: true });
      const next = ({ aggregateId }: { aggregateId: string }) =>
        aggregateId.length < 4 && app.tasks.schedule(`${aggregateId}+`);
      app.uow.subscribe('s', next, { ...BEGINNING, transactional: true });
      app.uow.projection('p', ({ aggregateId }) => seen.push(aggregateId));
      await app.add('a', 1);
      await drained(app);
      expect(seen).toEqual(['a', 'a+', 'a++', 'a+++']);
    });

    test('waits for no backoff, parked event or later job', async () => {
      const app = open();
      const retry = { delay: DAY };
      app.tasks.handle(fail, { retry });
      app.uow.subscribe('s', fail, { ...BEGINNING, retry });
      app.uow.projection('p', fail, { retry: { attempts: 1 } });
      job(app.uow, 'idle').handle(fail);
      recurring(app.uow, 'daily', { every: DAY }, fail);
      await app.add('a', 1, 1);
      await app.schedule('now');
      await app.schedule('later', { delay: DAY });
      await drained(app);
      expect(takeErrors(app)).toHaveLength(3);
      expect(await storedJobs(app)).toHaveLength(3);
    });

    test('says that it is not done when the time is up, and the work goes on', async () => {
      const app = open();
      const gate = app.hold('slow');
      app.handle();
      await app.schedule('slow');
      expect(await app.uow.drain({ timeout: 50 })).toEqual({ done: false });
      gate.release();
      await drained(app);
      expect(app.started).toEqual(['slow']);
    });

    test('leaves a job to the live process that is running it', async () => {
      const [first, second] = [open(), open()];
      const gate = first.hold('slow');
      await first.schedule('slow');
      first.handle({ lease: 2000 });
      await gate.reached;
      second.handle();
      await drained(second);
      expect(await second.tasks.status()).toMatchObject({ running: 1 });
      gate.release();
    });

    test('is refused with bad options, and from a handler', async () => {
      const app = open();
      await expect(app.uow.drain({ timeout: -1 })).rejects.toThrow(/`timeout`/);
      app.tasks.handle(() => app.uow.drain(), { retry: { attempts: 1 } });
      await app.schedule('x');
      await drained(app);
      expect(takeErrors(app)).toEqual([expect.any(WouldDeadlockError)]);
    });
  });
});

onStores({ sql: true }, (harness) => {
  test('many idle names cost no more queries than one, and each still gets its jobs', async () => {
    const calls: string[] = [];
    const store = watchedStore(harness.store(), async ({ method, table, args }, proceed) => {
      calls.push(`${method} ${table}`);
      // As slow as a search for a thousand names, so that most start from a floor.
      if (method === 'outlook' && !(args[0] as [{ after?: number }])[0].after) await sleep(10);
      return proceed();
    });
    const [app, other] = [harness.open({ store }), harness.open()];
    const ran: string[] = [];
    const names = Array.from({ length: 60 }, (_, index) => `Zoë "🛒" ${index}`);
    for (const name of names) {
      job(app.uow, name).handle(() => ran.push(name), { lease: 1000 });
      recurring(app.uow, `${name} daily`, { every: DAY }, () => ran.push('daily'), { lease: 1000 });
    }
    await drained(app);
    const polls = () => calls.filter((call) => call.startsWith('outlook')).length;
    await eventually(async () => {
      calls.length = 0;
      await eventually(() => expect(polls()).toBeGreaterThan(12));
      expect(calls.filter((call) => call === 'select jobs').length).toBeLessThan(polls());
    });

    await other.uow.run(() => job(other.uow, names[41]!).schedule(1, { delay: 50 }));
    await eventually(() => expect(ran).toEqual([names[41]]));
    const now = await sessionOf(other).now();
    await sessionOf(other).update('jobs', { key: '', name: `${names[7]} daily` }, { runAt: now });
    await eventually(() => expect(ran).toEqual([names[41], 'daily']));
  });

  test('a look at many names gives what a look at each would', async () => {
    const app = tasksOf(harness.open());
    await app.schedule('running', { key: 'k', at: new Date(1) });
    for (const at of [9000, 5000, 7000]) await app.schedule('x', { at: new Date(at) });
    const { jobs } = sessionOf(app);
    await jobs.take({ name: 'task', recurring: false }, 'owner#1', 1);
    const queues = [
      ...Array.from({ length: 2000 }, (_, index) => ({ name: `${index}`, recurring: false })),
      { name: 'task', recurring: false },
      { name: 'task', recurring: false, after: 5000 },
      { name: 'task', recurring: true },
      { name: 'Task', recurring: false },
    ];
    const found = (await jobs.outlook(queues)).slice(-4);
    expect(found.map(({ now, dueIn, taken }) => [now + dueIn, taken])).toEqual([
      [5000, true],
      [7000, false],
      [Infinity, true],
      [Infinity, false],
    ]);
  });

  test('while whole searches are slow, most start from a floor, and a job below it still runs', async () => {
    const searches: (number | undefined)[] = [];
    const store = watchedStore(harness.store(), async ({ method, args }, proceed) => {
      if (method !== 'outlook') return proceed();
      const [{ after }] = args[0] as [{ after?: number }];
      searches.push(after);
      if (after === undefined) await sleep(20);
      return proceed();
    });
    const [app, other] = [tasksOf(harness.open({ store })), tasksOf(harness.open())];
    const gate = app.hold('past');
    app.handle({ pollInterval: 5 });
    await eventually(() => expect(searches.slice(-3)).toEqual(Array(3).fill(expect.any(Number))));
    await other.schedule('past', { at: new Date(0) });
    await gate.reached;
    gate.release();
  });
});
