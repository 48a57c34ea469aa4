import { setImmediate } from 'node:timers/promises';
import type { RunOptions, Synchronization } from 'aftercommit';
import { Counter } from './domain.js';
import { FaultyStore } from './faulty-store.js';
import type { App, Harness, OpenOptions } from './harness.js';
import { latch } from './latch.js';

export const boom = new Error('boom');
export const NESTED = { propagation: 'nested' } as const;
export const NEW = { propagation: 'requiresNew' } as const;

export function fail(): never {
  throw boom;
}

/** Lets everything that is not waiting for I/O or a timer run. */
export const tick = (): Promise<void> => setImmediate();

/** An application with steps that work on every store, with or without `uow.db`. */
export function openUnits(harness: Harness, options?: OpenOptions) {
  const app = harness.open(options);
  const { uow, counters } = app;
  const heard: string[] = [];
  uow.on('Added', (event) => heard.push(event.aggregateId));
  const record = (id: string): void => counters.add(Counter.with(id, 1));
  return {
    ...app,
    /** The aggregate of each `Added` event that reached an afterCommit handler. */
    heard,
    /** Adds a counter in memory, which does not begin the transaction. */
    record,
    /** Adds a counter and writes it, which does. */
    put: async (id: string) => {
      record(id);
      await uow.flush();
    },
    /** The aggregate of each committed event, sorted. */
    stored: async () => {
      const ids: string[] = [];
      for await (const { event } of uow.readLog()) ids.push(event.aggregateId);
      return ids.sort();
    },
  };
}

export type Units = ReturnType<typeof openUnits>;

export async function openFaulty(harness: Harness, storeOptions?: OpenOptions['storeOptions']) {
  const faults = new FaultyStore(harness.store(storeOptions));
  const app = openUnits(harness, { store: faults.store });
  await app.uow.ready();
  return { ...app, faults };
}

/** The smallest pool that the store has. */
export function poolOfOne(harness: Harness): OpenOptions['storeOptions'] {
  return harness.can.server ? { poolSize: 1 } : {};
}

/** Starts a unit, and keeps it open after `work` until `finish` is called. */
export async function hold({ uow }: Pick<App, 'uow'>, work: () => unknown, options?: RunOptions) {
  const [reached, go] = [latch(), latch<(() => unknown) | undefined>()];
  const done = uow.run(async () => {
    await work();
    reached.open();
    const last = await go.opened;
    await last?.();
  }, options);
  await Promise.race([reached.opened, done]);
  return {
    done,
    finish(last?: () => unknown) {
      go.open(last);
      return done;
    },
  };
}

const CALLBACKS = [
  'suspend',
  'resume',
  'flush',
  'savepoint',
  'savepointRollback',
  'beforeCommit',
  'beforeCompletion',
  'afterCommit',
  'afterCompletion',
] as const;

/** Callbacks that note their calls in `trace`, and then do what `also` says. */
export function traced(trace: string[], name: string, also: Synchronization = {}): Synchronization {
  const callbacks = CALLBACKS.map((callback) => [
    callback,
    (argument: never) => {
      trace.push(`${name} ${callback === 'afterCompletion' ? String(argument) : callback}`);
      return also[callback]?.(argument);
    },
  ]);
  return { order: also.order, ...(Object.fromEntries(callbacks) as Synchronization) };
}
