import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Job, job } from 'aftercommit/jobs';
import pg from 'pg';
import { expectCount, type Setting } from '../side.js';
import { percentile } from '../statistics.js';
import { openBank } from './account.js';
import type { Probe } from './probes.js';

const CONCURRENCY = 32;
const JOBS_PER_COMMIT = 1000;
const WEEK = 7 * 86_400_000;

// graphile-worker is installed apart from the project, under bench/peers, so this stands in for its types.
interface Graphile {
  Logger: new (factory: () => () => void) => object;
  makeWorkerUtils(options: object): Promise<{
    migrate(): Promise<void>;
    addJobs(jobs: object[]): Promise<unknown>;
    release(): Promise<void>;
  }>;
  run(options: object): Promise<{ stop(): Promise<void> }>;
}

/** A handler that only counts, and the moment at which it has had `size` jobs. */
function counter(size: number) {
  let finish = (): void => undefined;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const state = {
    count: 0,
    finished,
    handle: (): void => {
      if (++state.count === size) finish();
    },
  };
  return state;
}

async function onPostgres(address: string, sql: string): Promise<number> {
  const client = new pg.Client(address);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rowCount ?? 0;
}

/** Jobs a second, from the start of a worker until it has stopped and no row is left. */
export const ours: Probe = async (setting) => {
  const { store, address, size = 0 } = setting;
  const { uow } = await openBank(setting);
  const noop = job<{ id: number }>(uow, 'noop');
  for (let done = 0; done < size; done += JOBS_PER_COMMIT) {
    await uow.run(() => {
      for (let id = done; id < done + JOBS_PER_COMMIT; id++) noop.schedule({ id });
    });
  }
  if (store === 'postgres') await onPostgres(address, 'vacuum analyze');
  const jobs = counter(size);
  const startedAt = performance.now();
  const worker = noop.handle(jobs.handle, { concurrency: CONCURRENCY });
  await jobs.finished;
  await worker.stop();
  const rate = (size * 1000) / (performance.now() - startedAt);
  const { due, running } = await noop.status();
  expectCount('left', due + running, 0);
  expectCount('handled', jobs.count, size);
  await uow.close();
  return { rate };
};

async function graphile({ address, size = 0 }: Setting, worker: object): ReturnType<Probe> {
  const peer = createRequire(resolve('bench/peers/postgres/package.json'))(
    'graphile-worker',
  ) as Graphile;
  const options = { connectionString: address, logger: new peer.Logger(() => () => undefined) };
  const utils = await peer.makeWorkerUtils(options);
  await utils.migrate();
  for (let done = 0; done < size; done += JOBS_PER_COMMIT) {
    const one = (_: unknown, index: number) => ({
      identifier: 'noop',
      payload: { id: done + index },
    });
    await utils.addJobs(Array.from({ length: JOBS_PER_COMMIT }, one));
  }
  await utils.release();
  await onPostgres(address, 'vacuum analyze');
  const jobs = counter(size);
  const startedAt = performance.now();
  const runner = await peer.run({
    ...options,
    concurrency: CONCURRENCY,
    noHandleSignals: true,
    taskList: { noop: jobs.handle },
    preset: { worker },
  });
  await jobs.finished;
  await runner.stop();
  const rate = (size * 1000) / (performance.now() - startedAt);
  // It does not wait for its last deletions.
  await sleep(200);
  expectCount('left', await onPostgres(address, 'select from graphile_worker.jobs'), 0);
  expectCount('handled', jobs.count, size);
  return { rate };
}

export const graphileDefaults: Probe = (setting) => graphile(setting, {});

export const graphileBatching: Probe = (setting) =>
  graphile(setting, { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 });

async function median(times: number, measure: () => Promise<number>): Promise<number> {
  const all: number[] = [];
  while (all.length < times * 1.5) all.push(await measure());
  return percentile(all.slice(-times), 0.5);
}

async function duration(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** Medians in milliseconds, beside whatever jobs the table has. */
export const costs: Probe = async (setting) => {
  const { uow } = await openBank(setting);
  const noop: Job = job(uow, 'noop');
  let committedAt = 0;
  let arrived: (at: number) => void = () => undefined;
  uow.lifecycle.on('commit', () => (committedAt = performance.now()));
  noop.handle(() => arrived(performance.now()));
  const start = await median(300, async () => {
    await sleep(2);
    const arrival = new Promise<number>((resolve) => (arrived = resolve));
    await uow.run(() => noop.schedule(null));
    return (await arrival) - committedAt;
  });
  const schedule = await median(300, () =>
    duration(() => uow.run(() => noop.schedule(null, { key: crypto.randomUUID(), delay: WEEK }))),
  );
  // With nothing due, that is one poll.
  const poll = await median(300, () => duration(() => uow.drain()));
  await uow.close();
  return { start, schedule, poll };
};
