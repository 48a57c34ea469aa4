// Measurements that are not a race between two sides. Each gives named numbers.
import { setTimeout } from 'node:timers/promises';
import { expectCount, type Setting } from '../side.js';
import { percentile } from '../statistics.js';
import { openBank } from './account.js';
import { lifeOf } from './orders.js';
import { pruneAll } from './pruning.js';

export { steadySize } from './pruning.js';

export type Probe = (setting: Setting) => Promise<Record<string, number>>;

export const fill: Probe = async (setting) => {
  const bank = await openBank(setting);
  await bank.fill(setting.size ?? 0);
  await bank.uow.close();
  return {};
};

/** From the moment a commit is known to the start of a subscription's handler. */
export const delay: Probe = async (setting) => {
  const { uow, command } = await openBank(setting);
  const delays: number[] = [];
  let committedAt = 0;
  let arrived: (at: number) => void = () => undefined;
  uow.lifecycle.on('commit', () => (committedAt = performance.now()));
  await uow.subscribe('delay', () => arrived(performance.now()), { from: 'now' }).caughtUp();
  for (let count = 0; count < 2500; count++) {
    const arrival = new Promise<number>((resolve) => (arrived = resolve));
    await command(0);
    const at = await arrival;
    if (count >= 500) delays.push(at - committedAt);
    await setTimeout(1);
  }
  return { p50: percentile(delays, 0.5), p99: percentile(delays, 0.99) };
};

/** The heap in MB after a tenth of the units, and after all of them. */
export const heap: Probe = async (setting) => {
  const { uow, command } = await openBank(setting);
  const { size = 0 } = setting;
  let started = 0;
  let handled = 0;
  uow.on('Deposited', () => handled++);
  const heapAfter = async (units: number): Promise<number> => {
    const caller = async (_: unknown, index: number): Promise<void> => {
      while (started < units) {
        started++;
        await command(index);
      }
    };
    await Promise.all(Array.from({ length: 64 }, caller));
    expectCount('handled', handled, units);
    globalThis.gc?.();
    return process.memoryUsage().heapUsed / 1e6;
  };
  return { early: await heapAfter(size / 10), late: await heapAfter(size) };
};

/** The process's peak resident memory in MB while a subscription works off the whole log. */
export const backlog: Probe = async (setting) => {
  const { uow } = await openBank(setting);
  let delivered = 0;
  await uow
    .subscribe('backlog', () => Promise.resolve(delivered++), { from: 'beginning' })
    .caughtUp();
  expectCount('delivered', delivered, setting.size ?? 0);
  return { peak: process.resourceUsage().maxRSS / 1000 };
};

/** Joins a subscription whose handler waits 5 ms, and counts over a window after all have joined. */
export const worker: Probe = async (setting) => {
  const { uow } = await openBank(setting);
  let handled = 0;
  const handler = async (): Promise<void> => {
    await setTimeout(5);
    handled++;
  };
  const subscription = uow.subscribe('scaling', handler, {
    from: 'beginning',
    concurrency: setting.size,
  });
  await setTimeout(4000);
  const [before, startedAt] = [handled, performance.now()];
  await setTimeout(4000);
  const rate = ((handled - before) * 1000) / (performance.now() - startedAt);
  await setTimeout(1000);
  if ((await subscription.status()).backlog === 0) throw new Error('The log was too short.');
  return { rate };
};

export const pruneNew: Probe = (setting) => pruneAll(setting, 'place');
export const pruneSame: Probe = (setting) => pruneAll(setting, 'write');

export const manyLines: Probe = async (setting) => ({
  ms: await lifeOf(setting, 1, setting.size ?? 0),
});

export const manyOrders: Probe = async (setting) => ({
  ms: await lifeOf(setting, setting.size ?? 0, 3),
});
