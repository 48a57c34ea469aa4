import {
  ClosedError,
  copyLog,
  InvalidArgumentError,
  InvalidEventError,
  ReadOnlyError,
  TransactionStateError,
  WouldDeadlockError,
} from 'aftercommit';
import { type DueJob, job, jobStatus } from 'aftercommit/jobs';
import { memory, withRollback } from 'aftercommit/testing';
import { describe, expect, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { FaultyStore } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, passTime, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { latch, rejection } from '../support/latch.js';
import { untilBlocked } from '../support/pools.js';
import { takeErrors } from '../support/subscriptions.js';

onStores({}, (harness) => {
  const open = () => tasksOf(harness.open());

  describe('scheduling', () => {
    test('a job commits and rolls back with its unit and its savepoints, and leaves no row', async () => {
      const app = open();
      const { uow, tasks } = app;
      const failing = (work: () => unknown, propagation?: 'nested') =>
        rejection(
          uow.run(() => Promise.resolve(work()).then(() => expect.fail()), { propagation }),
        );
      await app.schedule('kept', { key: 'kept' });
      await failing(() => (tasks.schedule('rolled back'), tasks.cancel('kept'), uow.flush()));
      await uow.run(async () => {
        tasks.schedule('outer', { key: 'k' });
        await failing(() => {
          tasks.schedule('inner', { key: 'k' });
          tasks.cancel('kept');
          return uow.flush();
        }, 'nested');
        await uow.run(() => tasks.schedule('released'), { propagation: 'nested' });
      });
      app.handle();
      await drained(app);
      expect(app.started).toEqual(['kept', 'outer', 'released']);
      expect(await storedJobs(app)).toEqual([]);
    });

    test('units that schedule and cancel still share a commit', async () => {
      const faulty = new FaultyStore(harness.store());
      const app = tasksOf(harness.open({ store: faulty.store }));
      await app.schedule('gone', { key: 'gone' });
      const before = faulty.commits;
      const unit = (id: string) =>
        app.uow.run(() => {
          app.counters.add(Counter.with(id, 1));
          app.tasks.schedule(id, { key: id, delay: DAY });
          app.tasks.cancel('gone');
        });
      await Promise.all(['a', 'b', 'c'].map(unit));
      expect(faulty.commits - before).toBe(1);
      expect((await storedJobs(app)).map(({ key }) => key).sort()).toEqual(['a', 'b', 'c']);
    });

    test('a unit that loses a race in a shared commit leaves no job', async () => {
      const app = open();
      const unit = (data: string) =>
        app.uow.run(() => {
          app.counters.add(Counter.with('c', 1));
          app.tasks.schedule(data);
        });
      const outcomes = await Promise.allSettled([unit('first'), unit('second')]);
      expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
      expect(await storedJobs(app)).toMatchObject([{ data: '"first"' }]);
    });

    test('data is fixed at the call, and comes back with its types and its unit’s metadata', async () => {
      const app = open();
      const odd = job(app.uow, 'Zoë 🛒');
      const data = { at: new Date(5), big: 2n ** 70n, text: '\0😀', list: [1] };
      const at = new Date(1000);
      await app.uow.run(
        () => {
          odd.schedule(data, { key: "K '🔑 ", at });
          data.list.push(2);
          odd.schedule('x'.repeat(100_000));
          odd.schedule(undefined);
        },
        { metadata: { correlationId: 'request-1', user: 'ann' } },
      );
      const got: DueJob[] = [];
      odd.handle((due) => got.push(due) === 1 && app.add('caused', 1));
      await drained(app);
      const metadata = { correlationId: 'request-1', user: 'ann' };
      const { id } = got[0]!;
      expect(got[0]).toEqual({
        id,
        key: "K '🔑 ",
        data: { ...data, list: [1] },
        dueAt: at,
        metadata,
      });
      expect(got.slice(1)).toMatchObject([
        { key: undefined, data: 'x'.repeat(100_000) },
        { key: undefined, data: undefined },
      ]);
      const [event] = await app.counters.history('caused');
      expect(event!.metadata).toEqual({ correlationId: 'request-1', causationId: id });
    });

    test('bad input is refused at the call, and the unit goes on with nothing stored', async () => {
      const app = open();
      const { uow, tasks } = app;
      await uow.run(() => {
        for (const options of [
          { at: new Date(NaN) },
          { at: '2030-01-01' },
          { at: new Date(), delay: 1 },
          { delay: -1 },
          { delay: NaN },
          { delay: Infinity },
          { delay: '5' },
          { key: '' },
          { key: 7 },
          { key: 'k'.repeat(513) },
          { dealy: 5 },
          null,
        ])
          expect(() => tasks.schedule('x', options as never)).toThrow(InvalidArgumentError);
        for (const data of ['x'.repeat(9 * 2 ** 20), () => 1, new URL('http://localhost')])
          expect(() => tasks.schedule(data as never)).toThrow(InvalidEventError);
        expect(() => tasks.cancel(undefined as never)).toThrow(InvalidArgumentError);
        tasks.cancel('missing');
      });
      expect(() => tasks.schedule('x')).toThrow(TransactionStateError);
      expect(() => tasks.cancel('x')).toThrow(TransactionStateError);
      await expect(uow.run(() => tasks.schedule('x'), { readOnly: true })).rejects.toThrow(
        ReadOnlyError,
      );
      await uow.run(() => uow.register({ beforeCompletion: () => tasks.schedule('late') }));
      expect(takeErrors(app)).toEqual([expect.any(TransactionStateError)]);
      expect(await storedJobs(app)).toEqual([]);

      expect(() => job(uow, '')).toThrow(InvalidArgumentError);
      expect(() => app.handle({ concurency: 2 } as never)).toThrow(/no option "concurency"/);
      app.handle();
      expect(() => app.handle()).toThrow(/already has a handler/);
      await uow.close();
      expect(() => app.handle()).toThrow(ClosedError);
    });

    test('a projection cannot schedule a job', async () => {
      const app = open();
      await app.add('a', 1);
      app.uow.projection('p', () => app.tasks.schedule('x'), { retry: { attempts: 1 } });
      await drained(app);
      expect(String(takeErrors(app))).toContain('cannot schedule job "task"');
      expect(await storedJobs(app)).toEqual([]);
    });

    test('a job is not early by the database’s clock, and wakes its handler without a poll', async () => {
      const app = open();
      const late: number[] = [];
      const all = latch();
      const timed = job(app.uow, 'timed');
      const handler = async ({ dueAt }: DueJob) => {
        if (late.push((await sessionOf(app).now()) - +dueAt) === 3) all.open();
      };
      timed.handle(handler, { pollInterval: 3_600_000 });
      await drained(app);
      const before = await sessionOf(app).now();
      await app.uow.run(() => {
        timed.schedule(1, { delay: 120 });
        timed.schedule(2, { at: new Date(before + 60) });
        timed.schedule(3);
      });
      await all.opened;
      expect(Math.min(...late)).toBeGreaterThanOrEqual(0);
      expect(await sessionOf(app).now()).toBeGreaterThanOrEqual(before + 120);
    });

    test('a delay of 40 days, which no timer holds, lasts that long', async () => {
      const app = open();
      app.handle();
      await app.schedule('far', { delay: 40 * DAY });
      await drained(app);
      await passTime(app, 40 * DAY - 60_000);
      await drained(app);
      expect(app.started).toEqual([]);
      await passTime(app, 60_000);
      await drained(app);
      expect(app.started).toEqual(['far']);
    });

    test('a job that nobody handles waits, and the status shows it', async () => {
      const app = open();
      const at = new Date(Date.now() + DAY);
      await app.schedule('later', { at });
      await app.schedule('now', { at: new Date(Date.now() - DAY) });
      await drained(app);
      const other = harness.open();
      const [status] = await jobStatus(other.uow);
      const counts = { waiting: 1, due: 1, running: 0, parked: [], owners: [] };
      expect(status).toMatchObject({ name: 'task', nextRunAt: at, ...counts });
      expect(status!.oldestAge).toBeGreaterThanOrEqual(DAY);

      const gate = app.hold('now');
      const worker = app.handle();
      await gate.reached;
      expect(await worker.status()).toMatchObject({ due: 0, running: 1, owners: [{}] });
      gate.release();
      await worker.stop();
      expect(await worker.status()).toMatchObject({ running: 0, oldestAge: null, owners: [] });
    });

    test('inside withRollback a job shows in the status, never runs, and is taken back', async () => {
      const app = open();
      app.handle();
      await drained(app);
      await withRollback(app.uow, async () => {
        await app.schedule('x');
        expect(await app.tasks.status()).toMatchObject({ due: 1 });
        await expect(app.uow.drain()).rejects.toThrow(WouldDeadlockError);
      });
      await drained(app);
      expect([app.started, await storedJobs(app)]).toEqual([[], []]);
    });

    test('copyLog brings the jobs that are left, and spares a target that has its own', async () => {
      const [source, there] = [open(), memory()];
      const target = tasksOf(harness.open({ store: there }));
      for (const key of ['a', 'b']) await source.schedule(key, { key });
      expect(await copyLog(harness.store(), there)).toMatchObject({ jobs: 2 });
      await source.cancel('a');
      expect(await copyLog(harness.store(), there)).toMatchObject({ jobs: 1 });
      await expect(copyLog(there, harness.store())).rejects.toThrow(/jobs that are not from/);
      await source.cancel('b');
      await copyLog(there, harness.store());
      for (const app of [source, target]) {
        app.handle();
        await drained(app);
        expect(app.started).toEqual(['b']);
      }
    });
  });

  describe('keys', () => {
    test('scheduling a key again replaces its job, and only under that name', async () => {
      const app = open();
      const other = job<string>(app.uow, 'other');
      await app.uow.run(() => other.schedule('other', { key: 'k' }));
      await app.schedule('soon', { key: 'k' });
      await app.schedule('never', { key: 'k', delay: DAY });
      await app.schedule('never', { key: 'K', delay: DAY });
      await app.uow.run(() => {
        app.tasks.cancel('K');
        app.tasks.schedule('back', { key: 'K' });
        app.tasks.schedule('dropped', { key: 'k ' });
        app.tasks.cancel('k ');
      });
      app.handle({ transactional: true });
      await drained(app);
      expect(await app.effects()).toEqual(['back']);
      expect(await jobStatus(app.uow)).toMatchObject([{ due: 1 }, { due: 0, waiting: 1 }]);
    });

    test('a job that is due keeps its place when another that is due replaces it', async () => {
      const app = open();
      await app.uow.run(() => {
        for (const key of ['a', 'b', 'c', 'd']) app.tasks.schedule(key, { key });
      });
      await passTime(app, 1000);
      await app.schedule('e');
      const ids = (await storedJobs(app)).map(({ id }) => id);
      for (const data of ['b2', 'b3']) await app.schedule(data, { key: 'b' });
      await app.schedule('c2', { key: 'c', delay: DAY });
      await app.schedule('c3', { key: 'c' });
      await app.schedule('d2', { key: 'd', at: new Date(0) });
      const renewed = (await storedJobs(app)).filter(({ id }) => !ids.includes(id));
      expect(renewed.map(({ key }) => key).sort()).toEqual(['b', 'c', 'd']);
      app.handle();
      await drained(app);
      expect(app.started).toEqual(['d2', 'a', 'b3', 'e', 'c3']);
    });

    test('a handler that schedules its own key goes behind the jobs that are waiting', async () => {
      const app = open();
      await app.schedule('again', { key: 'k', at: new Date(0) });
      await app.schedule('waiting', { at: new Date(1) });
      await app.schedule('waiting', { at: new Date(2) });
      app.tasks.handle(
        ({ data }) => app.started.push(data) === 1 && app.tasks.schedule(data, { key: 'k' }),
        { transactional: true },
      );
      await drained(app);
      expect(app.started).toEqual(['again', 'waiting', 'waiting', 'again']);
    });

    describe.each([false, true])('transactional: %s', (transactional) => {
      /** Two processes, of which the first is in the middle of the job `old`, under the key `k`. */
      async function midRun() {
        const [first, second] = [open(), open()];
        const gate = first.hold('old');
        await first.schedule('old', { key: 'k' });
        const worker = first.handle({ transactional, concurrency: 4 });
        await gate.reached;
        second.handle({ transactional, concurrency: 4 });
        const started = () => [...first.started, ...second.started];
        /** A later job has run, so both have had their chance at the key. */
        async function overtake(): Promise<void> {
          const reached = [first, second].map((app) => app.hold('probe'));
          await second.schedule('probe');
          await Promise.race(reached.map((each) => each.reached));
          for (const { release } of reached) release();
          expect(started()).toEqual(expect.not.arrayContaining(['new']));
        }
        async function finish(): Promise<void> {
          gate.release();
          await worker.stop();
          await drained(second);
          expect(await storedJobs(second)).toEqual([]);
        }
        return { second, started, overtake, finish };
      }

      test('a schedule during a run waits for that run, and survives its end', async () => {
        const { second, started, overtake, finish } = await midRun();
        await second.schedule('new', { key: 'k' });
        await overtake();
        await finish();
        expect(started().sort()).toEqual(['new', 'old', 'probe']);
        expect((await second.effects()).sort()).toEqual(transactional ? started().sort() : []);
      });

      test('once a cancel has committed, the run commits nothing and is not repeated', async () => {
        const { second, started, finish } = await midRun();
        await second.cancel('k');
        await finish();
        expect([started(), await second.effects()]).toEqual([['old'], []]);
      });

      test('a key that is cancelled and scheduled again during a run still runs once at a time', async () => {
        const { second, started, overtake, finish } = await midRun();
        await second.cancel('k');
        await second.schedule('new', { key: 'k' });
        await overtake();
        await finish();
        expect(started().sort()).toEqual(['new', 'old', 'probe']);
        expect((await second.effects()).sort()).toEqual(transactional ? ['new', 'probe'] : []);
      });

      test('a handler may schedule or cancel its own key', async () => {
        const app = open();
        const chain = job<number>(app.uow, 'chain');
        const step = ({ data }: DueJob<number>) =>
          app.uow.run(async () => {
            app.counters.add(Counter.with(String(data), 1));
            if (data < 3) chain.schedule(data + 1, { key: 'k' });
            else chain.cancel('k');
            await app.uow.flush();
          });
        chain.handle(step, { transactional });
        await app.uow.run(() => chain.schedule(1, { key: 'k' }));
        await drained(app);
        expect([await app.effects(), await storedJobs(app)]).toEqual([['1', '2', '3'], []]);
      });
    });

    test('units that race workers for the same keys overlap no run, and meet no deadlock', async () => {
      const [running, overlaps] = [new Set<unknown>(), [] as unknown[]];
      const apps = [open(), open()];
      const handler = async ({ key }: DueJob) => {
        if (running.has(key)) overlaps.push(key);
        running.add(key);
        await new Promise(setImmediate);
        running.delete(key);
      };
      for (const { tasks } of apps) tasks.handle(handler, { concurrency: 4, pollInterval: 5 });
      const write = async ({ uow, tasks }: (typeof apps)[number], caller: number) => {
        for (let turn = 0; turn < 25; turn++) {
          const key = (step: number) => `k${(turn * step + caller) % 8}`;
          await uow.run(() => {
            tasks.cancel(key(1));
            for (const step of [3, 5]) tasks.schedule('x', { key: key(step) });
          });
        }
      };
      await Promise.all([...apps, ...apps].map(write));
      await Promise.all(apps.map(drained));
      expect([overlaps, await storedJobs(apps[0]!)]).toEqual([[], []]);
    });

    test('a job with a key is not claimed ahead, so it can be cancelled until it starts', async () => {
      const app = open();
      const gate = app.hold('slow');
      await app.uow.run(() => {
        for (let index = 0; index < 200; index++) app.tasks.schedule('quick');
        app.tasks.schedule('slow');
        app.tasks.schedule('cancelled', { key: 'k' });
      });
      app.handle();
      await gate.reached;
      await app.cancel('k');
      gate.release();
      await drained(app);
      expect(app.started.slice(199)).toEqual(['quick', 'slow']);
    });

    test('a run that loses its aggregate to the unit that cancels it is no error', async () => {
      const app = open();
      const gate = app.hold('order');
      await app.schedule('order', { key: 'k' });
      app.handle({ transactional: true });
      await gate.reached;
      await app.uow.run(() => {
        app.counters.add(Counter.with('order', 7));
        app.tasks.cancel('k');
      });
      gate.release();
      await drained(app);
      expect((await app.counters.get('order')).state.total).toBe(7);
      expect([app.errors, await storedJobs(app)]).toEqual([[], []]);
    });
  });
});

onStores({ server: true }, (harness) => {
  test('an open unit that has scheduled and cancelled holds up no job', async () => {
    const app = tasksOf(harness.open());
    await app.schedule('old', { key: 'k' });
    const [flushed, ran] = [latch(), latch()];
    const unit = app.uow.run(async () => {
      await app.write(1);
      app.tasks.schedule('new', { key: 'k' });
      await app.uow.flush();
      flushed.open();
      await ran.opened;
    });
    await flushed.opened;
    app.handle();
    await drained(app);
    ran.open();
    await unit;
    await drained(app);
    expect(app.started).toEqual(['old', 'new']);
  });

  test('a job that a stalled commit has locked holds up no other', async () => {
    const app = tasksOf(harness.open());
    await app.schedule('old', { key: 'k' });
    await app.schedule('behind');
    const [written, gate] = [latch(), app.hold('behind')];
    const unit = app.uow.run(async () => {
      await app.write(1);
      app.tasks.schedule('new', { key: 'k' });
      app.uow.register({ beforeCompletion: () => (written.open(), gate.reached) });
    });
    await written.opened;
    app.handle();
    await unit;
    gate.release();
    await drained(app);
    expect(app.started).toEqual(['behind', 'new']);
  });

  test('a cancel that waits for a run’s commit also drops the job which that run scheduled', async () => {
    const [app, other] = [tasksOf(harness.open()), tasksOf(harness.open())];
    const [written, waiting] = [latch(), latch()];
    await app.schedule('first', { key: 'k' });
    const handler = async () => {
      await app.write(1);
      app.tasks.schedule('next', { key: 'k', delay: DAY });
      app.uow.register({ beforeCompletion: () => (written.open(), waiting.opened) });
    };
    app.tasks.handle(handler, { transactional: true });
    await written.opened;
    const cancelled = other.cancel('k');
    await untilBlocked(harness.database);
    waiting.open();
    await cancelled;
    expect([await app.rows(), await storedJobs(app)]).toEqual([[1], []]);
  });
});
