import { once } from 'node:events';
import { InvalidArgumentError } from 'aftercommit';
import { type DueJob, job, type Recurrence, recurring } from 'aftercommit/jobs';
import { afterEach, expect, test, vi } from 'vitest';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, passTime, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { forever, latch } from '../support/latch.js';
import { BEGINNING, eventually, takeErrors } from '../support/subscriptions.js';
import { watchedStore } from '../support/watched-store.js';

const HOUR = 3_600_000;

onStores({}, (harness) => {
  test.each([false, true])(
    'the turns of a day’s outage become one run, in one process (transactional: %s)',
    async (transactional) => {
      const runs: DueJob[] = [];
      const start = async () => {
        const app = harness.open();
        recurring(app.uow, 'r', { every: HOUR }, (due) => runs.push(due), { transactional });
        await drained(app);
        return app;
      };
      await (await start()).uow.close();
      const observer = harness.open();
      await passTime(observer, DAY + 60_000);
      const [missed] = await storedJobs(observer);
      await Promise.all([start(), start()]);
      const dueAt = new Date(missed!.dueAt);
      expect(runs).toMatchObject([{ id: missed!.id, key: undefined, data: undefined, dueAt }]);
      expect(await storedJobs(observer)).toMatchObject([{ dueAt: missed!.dueAt + DAY }]);
    },
  );

  test('it never overlaps itself, however long a run takes', async () => {
    let [running, most, runs] = [0, 0, 0];
    const handler = async () => {
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 30));
      running--;
      runs++;
    };
    for (const { uow } of [harness.open(), harness.open()])
      recurring(uow, 'r', { every: 1 }, handler, { pollInterval: 5 });
    await eventually(() => expect(runs).toBeGreaterThan(4));
    expect(most).toBe(1);
  });

  test('a failed run is retried, and then gives way to the next turn', async () => {
    const app = harness.open();
    const attempts: number[] = [];
    const handler = (_due: DueJob, { attempt }: { attempt: number }) => {
      attempts.push(attempt);
      throw new Error('refused');
    };
    const worker = recurring(app.uow, 'r', { every: DAY }, handler, {
      retry: { attempts: 2, delay: 0 },
    });
    await drained(app);
    for (let turn = 0; turn < 2; turn++) {
      await passTime(app, DAY);
      await drained(app);
    }
    expect([attempts, takeErrors(app).length]).toEqual([[1, 2, 1, 2], 4]);
    expect(await worker.status()).toMatchObject({ waiting: 1, parked: [] });
  });

  test('a turn that succeeds late is not run a third time when its repeat is cut short', async () => {
    const start = () => {
      const [app, running, finish] = [harness.open(), latch(), latch()];
      const worker = recurring(app.uow, 'r', { every: DAY }, async (_due, { signal }) => {
        running.open();
        await Promise.race([finish.opened, once(signal, 'abort')]);
        signal.throwIfAborted();
      });
      return { ...app, worker, running: running.opened, finish: finish.open };
    };
    const late = start();
    await drained(late);
    await passTime(late, DAY);
    await late.running;
    const [{ dueAt } = expect.fail()] = await storedJobs(late);
    await sessionOf(late).update('jobs', { key: '', name: 'r' }, { owner: null });
    const repeat = start();
    await repeat.running;
    late.finish();
    await drained(late);
    await repeat.worker.stop();
    expect(await storedJobs(late)).toMatchObject([{ runAt: dueAt + DAY, owner: null }]);
  });

  test('a backoff does not outlast the next turn', async () => {
    const app = harness.open();
    const second = latch();
    let runs = 0;
    const handler = () => (++runs === 1 ? Promise.reject(new Error('refused')) : second.open());
    recurring(app.uow, 'r', { every: 20 }, handler, { retry: { delay: DAY } });
    await second.opened;
    expect(takeErrors(app)).toHaveLength(1);
  });

  test('a new release changes the schedule, and a restart does not', async () => {
    const nextOf = async (recurrence: Recurrence) => {
      const app = harness.open();
      const worker = recurring(app.uow, 'r', recurrence, () => undefined);
      await drained(app);
      await worker.stop();
      return (await worker.status()).nextRunAt!;
    };
    const first = await nextOf({ every: DAY });
    expect(await nextOf({ every: DAY })).toEqual(first);
    expect((await nextOf({ cron: '0 8 29 2 *' })).toISOString()).toMatch(/-02-29T08:00:00/);
  });

  test('jobs and a recurring job of one name leave each other alone', async () => {
    const [app, other] = [tasksOf(harness.open()), harness.open()];
    const worker = recurring(other.uow, 'task', { every: DAY }, () => expect.fail());
    await app.schedule('x');
    await drained(other);
    await worker.stop();
    await passTime(app, DAY);
    app.handle();
    await drained(app);
    expect([app.started, await storedJobs(app)]).toMatchObject([['x'], [{ key: '' }]]);
  });

  // The schedule starts in the past, so the database finds each of its turns due at once.
  test.each([
    ['skips', '2021-03-27', ['03-27T01:30', '03-28T01:00', '03-29T00:30']],
    ['repeats', '2021-10-30', ['10-30T00:30', '10-31T00:30', '11-01T01:30']],
  ])('a local time that daylight saving %s runs once', async (_what, from, expected) => {
    const store = watchedStore(harness.store(), ({ method }, proceed) =>
      method === 'now' ? Date.parse(from) : proceed(),
    );
    const { uow } = harness.open({ store });
    const [turns, enough] = [[] as string[], latch()];
    const schedule = { cron: '30 2 * * *', timeZone: 'Europe/Berlin' };
    const worker = recurring(uow, 'r', schedule, ({ dueAt }) => {
      if (turns.push(dueAt.toISOString().slice(5, 16)) === 3) enough.open(void worker.stop());
    });
    await enough.opened;
    expect(turns).toEqual(expected);
  });

  test('a bad schedule is refused at the call, with nothing stored', async () => {
    const app = harness.open();
    for (const recurrence of [
      { cron: 'daily' },
      { cron: '61 * * * *' },
      { cron: '0 0 30 2 *' },
      { cron: '0 0 0 1 1 * 2099' },
      { cron: '2099-01-01T00:00:00' },
      { cron: 5 },
      { cron: '* * * * *', timeZone: 'Mars/Olympus' },
      { cron: '* * * * *', timezone: 'UTC' },
      { cron: '* * * * *', every: 5 },
      { every: 0 },
      { every: Infinity },
      { every: 5, timeZone: 'UTC' },
      {},
      undefined,
    ])
      expect(() => recurring(app.uow, 'r', recurrence as never, () => forever)).toThrow(
        InvalidArgumentError,
      );
    expect(await storedJobs(app)).toEqual([]);
  });
});

onStores({ sql: false }, (harness) => {
  afterEach(() => void vi.useRealTimers());

  test('a timeout of 40 days follows a fake clock, with one timer', async () => {
    vi.useFakeTimers();
    const app = tasksOf(harness.open());
    app.handle({ transactional: true });
    await app.schedule('x', { delay: 40 * DAY });
    await vi.advanceTimersByTimeAsync(40 * DAY - 1);
    expect([app.started, vi.getTimerCount()]).toEqual([[], 1]);
    await vi.advanceTimersByTimeAsync(1);
    expect(app.started).toEqual(['x']);
  });

  test('drain works while the clock is fake, also after a jump', async () => {
    vi.useFakeTimers();
    const app = tasksOf(harness.open());
    const seen: string[] = [];
    app.handle({ transactional: true });
    const onEvent = ({ aggregateId: id }: { aggregateId: string }) =>
      seen.push(id) < 3 && app.tasks.schedule(`${id}+`, { delay: 900_000 });
    app.uow.subscribe('s', onEvent, { ...BEGINNING, transactional: true });
    await app.uow.run(() => app.counters.add(Counter.with('a', 1)));
    await drained(app);
    vi.advanceTimersByTime(900_000);
    await drained(app);
    vi.setSystemTime(Date.now() + 900_000);
    await drained(app);
    expect(seen).toEqual(['a', 'a+', 'a++']);
  });

  test('a fake clock does not outrun handlers that commit, or a backlog', async () => {
    vi.useFakeTimers();
    const app = tasksOf(harness.open());
    app.handle({ transactional: true });
    let turns = 0;
    const fanOut = () => {
      turns++;
      for (const each of 'abc') app.tasks.schedule(`${each}${turns}`);
    };
    recurring(app.uow, 'r', { every: HOUR }, fanOut, { transactional: true });
    await vi.advanceTimersByTimeAsync(DAY + HOUR / 2);
    expect([turns, (await app.effects()).length]).toEqual([24, 72]);
  });

  test('five days of a cron schedule and its retries passes on a fake clock', async () => {
    vi.useFakeTimers({ now: Date.parse('2027-10-28T12:00Z') });
    const app = harness.open();
    const runs: string[] = [];
    const schedule = { cron: '30 2 * * *', timeZone: 'Europe/Berlin' };
    recurring(app.uow, 'r', schedule, () => runs.push(new Date().toISOString().slice(8, 16)));
    const flaky = job(app.uow, 'flaky');
    flaky.handle(() => expect.fail());
    await app.uow.run(() => flaky.schedule(1));
    await vi.advanceTimersByTimeAsync(5 * DAY);
    expect(runs).toEqual(['29T00:30', '30T00:30', '31T00:30', '01T01:30', '02T01:30']);
    expect(takeErrors(app)).toHaveLength(10);
  });
});
