import { AsyncResource } from 'node:async_hooks';
import { PassThrough } from 'node:stream';
import { TransactionStateError, WouldDeadlockError } from 'aftercommit';
import { withReplicas } from 'drizzle-orm/sqlite-core';
import { expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import type { Db } from '../support/open-store.js';

type Job = () => unknown;
const failure = new Error('failed');

/** Runs each job in the context that it was started in, as a worker loop does. */
function startWorker() {
  const inWorker = AsyncResource.bind((job: Job) => Promise.resolve().then(job));
  return { add: (job: Job) => inWorker(job) };
}

/** Starts each job from the end of the one before, and so in that one's context, as p-queue does. */
function sharedQueue() {
  const waiting: (() => Promise<void>)[] = [];
  let busy = false;
  async function drain(): Promise<void> {
    for (busy = true; waiting.length > 0;) await waiting.shift()!();
    busy = false;
  }
  return {
    add: (job: Job) =>
      new Promise((resolve, reject) => {
        waiting.push(() => Promise.resolve().then(job).then(resolve, reject));
        if (!busy) void drain();
      }),
  };
}

onStores({ sql: true }, (h) => {
  const put = (db: Db, id: number) => () => db.insert(h.schema.notes).values({ id });

  test('tx brings its transaction to a queue that was started outside it', async () => {
    const { uow, rows } = h.open();
    const worker = startWorker();
    const undone = uow.db.transaction(async (tx) => {
      await worker.add(put(tx, 1));
      await worker.add(() => tx.transaction(async (inner) => worker.add(put(inner, 2))));
      expect(await worker.add(() => tx.query.notes.findMany())).toHaveLength(2);
      throw failure;
    });
    expect(await rejection(undone)).toBe(failure);
    await uow.db.transaction((tx) => worker.add(put(tx, 3)));
    expect(await rows()).toEqual([3]);
  });

  test('tx keeps out of another unit that happens to call it', async () => {
    const { uow, rows } = h.open();
    const [started, done] = [latch<ReturnType<typeof startWorker>>(), latch()];
    const other = uow.run(async () => {
      started.open(startWorker());
      await done.opened;
      throw failure;
    });
    const worker = await started.opened;
    await uow.db.transaction((tx) => worker.add(put(tx, 1)));
    done.open();
    await rejection(other);
    expect(await rows()).toEqual([1]);
  });

  test('a job that runs late follows what became of its tx', async () => {
    const { uow, rows } = h.open();
    const worker = startWorker();
    const leak = async () => uow.db.transaction(async (tx) => ({ tx }));
    let released!: Db;
    await uow.run(async () => {
      released = (await leak()).tx;
      await worker.add(put(released, 1));
      uow.setRollbackOnly();
    });
    expect(await rejection(worker.add(put(released, 2)))).toBeInstanceOf(TransactionStateError);
    await worker.add(put((await leak()).tx, 3));
    expect(await rows()).toEqual([3]);
  });

  test('inside its transaction and its callbacks, tx serves as db does', async () => {
    const { uow, rows } = h.open();
    const unit = uow.db.transaction(async (tx) => {
      uow.register({ afterCompletion: put(tx, 1) });
      await put(tx, 2)();
      const apart = uow.run(put(tx, 3), { propagation: 'requiresNew' });
      if (h.can.server) await apart;
      else expect(await rejection(apart)).toBeInstanceOf(WouldDeadlockError);
      throw failure;
    });
    expect(await rejection(unit)).toBe(failure);
    expect(await rows()).toEqual(h.can.server ? [1, 3] : [1]);
  });

  for (const [how, bind] of [
    ['left as it is', (fn: Job) => fn],
    ['bound', (fn: Job): Job => AsyncResource.bind(fn)],
  ] as const) {
    const bound = how === 'bound';

    test(`a stream's listener is in the unit only if bound: ${how}`, async () => {
      const { uow, write, rows } = h.open();
      const request = new PassThrough().resume();
      const listening = latch();
      const unit = uow.run(async () => {
        await new Promise((resolve, reject) => {
          request.on(
            'end',
            bind(() => void write(1).then(resolve, reject)),
          );
          listening.open();
        });
        throw failure;
      });
      await listening.opened;
      request.end();
      expect(await rejection(unit)).toBe(failure);
      expect(await rows()).toEqual(bound ? [] : [1]);
    });

    test(`a job on a shared queue stays out of another's unit only if bound: ${how}`, async () => {
      const { uow, write, rows } = h.open();
      const queue = sharedQueue();
      const [using, queued, served] = [latch(), latch(), latch()];
      const other = uow.run(async () => {
        await queue.add(() => {
          using.open();
          return queued.opened;
        });
        await served.opened;
        throw failure;
      });
      await using.opened;
      const request = queue.add(bind(() => uow.run(() => write(1))));
      queued.open();
      await request;
      served.open();
      await rejection(other);
      expect(await rows()).toEqual(bound ? [1] : []);
    });
  }

  test('withReplicas reads a unit’s own rows if the unit is its choice of replica', async () => {
    const { uow } = h.open();
    const replica = h.open().uow.db;
    const seen = (db: Db) =>
      uow.run(async () => {
        await put(db, 1)();
        uow.setRollbackOnly();
        // Drizzle 1.0 goes to a replica only when it is asked to.
        return ((db as { $replica?: Db }).$replica ?? db).select().from(h.schema.notes);
      });
    expect(await seen(withReplicas(uow.db, [replica]))).toEqual([]);
    const chosen = withReplicas(uow.db, [replica], () => (uow.inTransaction ? uow.db : replica));
    expect(await seen(chosen)).toHaveLength(1);
  });

  test('a timer may use db after the commit if afterCommit starts it, or it starts a unit', async () => {
    const { uow, write, rows } = h.open();
    const committed = latch();
    const later = (job: Job) =>
      new Promise((resolve) => setTimeout(resolve)).then(() => committed.opened).then(job);
    const jobs: Promise<unknown>[] = [];
    await uow.db.transaction(async () => {
      jobs.push(
        rejection(later(() => write(1))),
        later(() => uow.run(() => write(2))),
      );
      uow.afterCommit(() => void jobs.push(later(() => write(3))));
    });
    committed.open();
    expect((await Promise.all(jobs))[0]).toBeInstanceOf(TransactionStateError);
    expect(await rows()).toEqual([2, 3]);
  });
});
