import { once } from 'node:events';
import { createUnitOfWork, defineCodec, InvalidArgumentError } from 'aftercommit';
import { type DueJob, job, type JobHandler, type Recurrence, recurring } from 'aftercommit/jobs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { leaseNameOf } from '../../src/infra/inspection/jobs.js';
import { newJobId } from '../../src/infra/jobs/job-row.js';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { DAY, drained, passTime, sessionOf, storedJobs, tasksOf } from '../support/jobs.js';
import { latch } from '../support/latch.js';
import { eventually, takeErrors } from '../support/subscriptions.js';

const [OLD, NEW] = [{ every: DAY }, { every: 2 * DAY }];

class Money {
  constructor(readonly cents: number) {}
}

onStores({}, (harness) => {
  async function replica(recurrence: Recurrence, handler: JobHandler<undefined> = () => undefined) {
    const app = harness.open();
    const worker = recurring(app.uow, 'r', recurrence, handler, { lease: 2000 });
    await drained(app);
    const turn = async () => (await storedJobs(harness.open()))[0]!;
    return { ...app, worker, turn };
  }

  function watchSchedule() {
    const observer = harness.open();
    return async () => JSON.parse((await storedJobs(observer))[0]!.data) as unknown;
  }

  /** A replica in the middle of a turn, which ends when it is told to or is stopped. */
  async function midTurn() {
    const [running, finish] = [latch<DueJob>(), latch()];
    const old = await replica(OLD, async (due, { signal }) => {
      running.open(due);
      await Promise.race([finish.opened, once(signal, 'abort')]);
      signal.throwIfAborted();
    });
    await passTime(old, DAY);
    return { old, due: await running.opened, finish: finish.open };
  }

  describe('a changed schedule', () => {
    test('leaves the turn that the deployment cuts short to run again', async () => {
      const { old, due } = await midTurn();
      const runs: DueJob[] = [];
      const next = await replica(NEW, (each) => runs.push(each));
      await old.uow.close();
      await drained(next);
      expect(runs).toMatchObject([{ id: due.id, dueAt: due.dueAt }]);
      expect(await next.turn()).toMatchObject({ dueAt: +due.dueAt + 2 * DAY });
    });

    test('follows a turn that runs to its end, without repeating it', async () => {
      const { old, due, finish } = await midTurn();
      const next = await replica(NEW, () => expect.fail());
      finish();
      await drained(old);
      await drained(next);
      expect(await next.turn()).toMatchObject({ dueAt: +due.dueAt + 2 * DAY });
    });

    test('does not lose a running turn that release 1.1 replaces', async () => {
      const { old } = await midTurn();
      const at = Date.now() + 2 * DAY;
      const replaced = { id: newJobId(), data: JSON.stringify(NEW), dueAt: at, runAt: at };
      await sessionOf(old).update('jobs', { key: '', name: 'r' }, replaced);
      await old.uow.close();
      let runs = 0;
      await replica(NEW, () => runs++);
      expect(runs).toBe(1);
    });

    test('keeps a turn that waits for its retry', async () => {
      const old = harness.open();
      recurring(old.uow, 'r', OLD, () => expect.fail(), { retry: { delay: 3_600_000 } });
      await drained(old);
      await passTime(old, DAY);
      await drained(old);
      const [{ id, runAt } = expect.fail()] = await storedJobs(old);
      expect(await (await replica(NEW)).turn()).toMatchObject({ id, runAt, attempts: 1 });
      expect(takeErrors(old)).toHaveLength(1);
    });

    test('comes back when an old replica that started last has gone', async () => {
      const stored = watchSchedule();
      await Promise.all([replica(NEW), replica(NEW)]);
      const old = await replica(OLD);
      expect(await stored()).toEqual(OLD);
      await old.uow.close();
      await eventually(async () => expect(await stored()).toEqual(NEW));
    });

    test('stays as the last to start has it, for as long as that one lives', async () => {
      const stored = watchSchedule();
      const all = [await replica(OLD), await replica(OLD), await replica(NEW)];
      await all.shift()!.uow.close();
      for (const each of [...all, ...all]) {
        await drained(each);
        expect(await stored()).toEqual(NEW);
      }
    });

    test('comes back when a replica of release 1.1 that started last has gone', async () => {
      const stored = watchSchedule();
      await replica(NEW);
      const session = sessionOf(await replica(NEW));
      const worker = { subscription: leaseNameOf('r'), id: 'host:1:0123456789ab-job' };
      await session.insert('workers', [{ ...worker, role: 'active', expiresAt: Date.now() + DAY }]);
      await session.update('jobs', { key: '', name: 'r' }, { data: JSON.stringify(OLD) });
      await session.delete('workers', worker);
      await eventually(async () => expect(await stored()).toEqual(NEW));
    });

    test.each([NEW, { cron: '0 0 29 2 *' }])(
      'does not put a turn off by changing back and forth (%o)',
      async (other) => {
        const steady = await replica(OLD);
        const { dueAt } = await steady.turn();
        await new Promise((resolve) => setTimeout(resolve, 300));
        await (await replica(other)).uow.close();
        await eventually(async () => expect(JSON.parse((await steady.turn()).data)).toEqual(OLD));
        expect((await steady.turn()).dueAt).toBeLessThan(dueAt + 300);
      },
    );
  });

  describe('data that needs a new codec', () => {
    /** A process whose codec stores cents as they are, or else as text and cannot read numbers. */
    function withCodec(asText = false) {
      const codec = defineCodec<Money, unknown>({
        name: 'Money',
        class: Money,
        encode: ({ cents }) => (asText ? `${cents}` : cents),
        decode: (stored) => new Money(asText ? +(stored as string).trim() : Number(stored)),
      });
      class Till extends Counter {
        static readonly codecs = [codec];
      }
      const errors: unknown[] = [];
      const onError = (error: unknown) => errors.push(error);
      const uow = createUnitOfWork({ store: harness.store(), aggregates: [Till], onError });
      onTestFinished(() => uow.close());
      const [tasks, paid] = [job<Money>(uow, 'task'), [] as number[]];
      const pay = (...all: number[]) =>
        uow.run(() => all.forEach((cents) => tasks.schedule(new Money(cents))));
      const handle = () => tasks.handle(({ data }) => paid.push(data.cents));
      return { uow, tasks, errors, paid, pay, handle };
    }

    test('runs once a worker that has the codec starts, though the old one parked it', async () => {
      const [old, next] = [tasksOf(harness.open()), withCodec()];
      old.handle();
      await next.pay(1, 2, 3);
      await drained(old);
      next.handle();
      await drained(next);
      expect([next.paid, await storedJobs(next)]).toEqual([[1, 2, 3], []]);
      expect(takeErrors(old)).toEqual(Array(3).fill(expect.any(InvalidArgumentError)));
    });

    test('runs if the old worker parks it while the new one is up', async () => {
      const [old, next] = [tasksOf(harness.open()), withCodec()];
      const [busy, parked] = [latch(), latch()];
      next.tasks.handle(async ({ data }) => {
        next.paid.push(data.cents);
        busy.open();
        await parked.opened;
      });
      await next.pay(1);
      await busy.opened;
      await next.pay(2, 3);
      old.handle();
      await eventually(() => expect(old.errors).toHaveLength(2));
      parked.open();
      await eventually(() => expect(next.paid).toEqual([1, 2, 3]));
      takeErrors(old);
    });

    test('runs if the old codec of that name refuses it, and only where it can be read', async () => {
      const [old, next] = [withCodec(true), withCodec()];
      old.handle();
      await next.pay(1);
      for (let round = 0; round < 2; round++) await drained(old);
      expect(old.errors).toMatchObject([{ cause: expect.any(TypeError) as unknown }]);
      next.handle();
      await drained(next);
      expect(next.paid).toEqual([1]);
    });

    test('runs however large it is', async () => {
      const [old, next] = [tasksOf(harness.open()), withCodec()];
      const large = job<Money[]>(next.uow, 'task');
      old.handle();
      await next.uow.run(() => large.schedule(Array.from({ length: 1000 }, () => new Money(1))));
      await drained(old);
      large.handle(({ data }) => next.paid.push(data.length));
      await drained(next);
      expect([next.paid, next.errors, takeErrors(old).length]).toEqual([[1000], [], 1]);
    });

    test('stays parked if the handler itself misses a codec', async () => {
      const app = withCodec();
      const missing = new InvalidArgumentError('No codec is registered for "Other".');
      app.tasks.handle(() => Promise.reject(missing), { retry: { attempts: 1 } });
      await app.pay(1);
      for (let round = 0; round < 2; round++) await drained(app);
      expect([app.errors, (await app.tasks.status()).parked.length]).toEqual([[missing], 1]);
    });
  });
});
