import type { UnitOfWork } from 'aftercommit';
import { type DueJob, type HandleOptions, job } from 'aftercommit/jobs';
import { expect } from 'vitest';
import type { Session } from '../../src/infra/stores/port.js';
import { servicesOf } from '../../src/infra/unit-of-work/services.js';
import { Counter } from './domain.js';
import type { App } from './harness.js';
import { latch } from './latch.js';

export const DAY = 86_400_000;

interface HasUnits {
  readonly uow: Pick<UnitOfWork, 'ready' | 'drain'>;
}

export function sessionOf({ uow }: HasUnits): Session {
  return servicesOf(uow).manager.database.backend.control;
}

export async function storedJobs(app: HasUnits) {
  await app.uow.ready();
  return sessionOf(app).select('jobs', {});
}

/** Leaves the jobs as they would be that much later, since a server's clock cannot be set. */
export async function passTime(app: HasUnits, ms: number): Promise<void> {
  for (const { key, name, dueAt, runAt } of await storedJobs(app))
    await sessionOf(app).update('jobs', { key, name }, { dueAt: dueAt - ms, runAt: runAt! - ms });
}

export async function drained({ uow }: HasUnits): Promise<void> {
  expect(await uow.drain({ timeout: 30_000 })).toEqual({ done: true });
}

/** The job `task` in one process. Its handler lists the data, and adds a counter of that name. */
export function tasksOf(app: App) {
  const tasks = job<string>(app.uow, 'task');
  const started: string[] = [];
  const gates = new Map<string, { reached: () => void; released: Promise<void> }>();
  const handler = (transactional: boolean | undefined) => async (due: DueJob<string>) => {
    started.push(due.data);
    if (transactional) app.counters.add(Counter.with(due.data, 1));
    const gate = gates.get(due.data);
    gate?.reached();
    await gate?.released;
  };
  return {
    ...app,
    tasks,
    started,
    handle: (options: HandleOptions = {}) => tasks.handle(handler(options.transactional), options),
    schedule: (...args: Parameters<typeof tasks.schedule>) =>
      app.uow.run(() => tasks.schedule(...args)),
    cancel: (key: string) => app.uow.run(() => tasks.cancel(key)),
    /** Makes the handler of this data wait. */
    hold(data: string) {
      const [reached, released] = [latch(), latch()];
      gates.set(data, { reached: reached.open, released: released.opened });
      return { reached: reached.opened, release: released.open };
    },
    /** The counters that transactional handlers have committed. */
    async effects(): Promise<string[]> {
      const ids = [];
      for await (const { event } of app.uow.readLog()) ids.push(event.aggregateId);
      return ids;
    },
  };
}
