import type { RecordedEvent, Subscription } from 'aftercommit';
import { expect, vi } from 'vitest';
import { Counter } from './domain.js';
import type { App, Harness } from './harness.js';

export const BEGINNING = { from: 'beginning' } as const;
/** Parks an event at its first failure. */
export const NO_RETRY = { ...BEGINNING, retry: { attempts: 1 } } as const;

/** Such as `a2` for version 2 of aggregate `a`. */
export function label({ aggregateId, version }: RecordedEvent): string {
  return `${aggregateId}${version}`;
}

/** A handler that lists what it has handled, and throws for the labels in `failing`. */
export function recorder(...failures: string[]) {
  const seen: string[] = [];
  const failing = new Set(failures);
  const handle = (event: RecordedEvent): void => {
    if (failing.has(label(event))) throw new Error(`cannot handle ${label(event)}`);
    seen.push(label(event));
  };
  return { seen, failing, handle };
}

let lastNote = 0;

/** Writes a row for an event. Nothing in the table would refuse the same event twice. */
export function project(app: App, event: RecordedEvent): Promise<void> {
  return app.write(++lastNote, label(event));
}

export async function projected(harness: Harness) {
  const rows = await harness.database.query('select body from notes order by id');
  return (rows as { body: string }[]).map(({ body }) => body);
}

/** Commits `events` events for each of `aggregates` counters, and gives their labels. */
export async function seed(app: App, aggregates: number, events: number, prefix = 'c') {
  const ids = Array.from({ length: aggregates }, (_, index) => `${prefix}${index}-`);
  const versions = Array.from({ length: events }, (_, index) => index + 1);
  await app.uow.run(() => {
    for (const id of ids) app.counters.add(Counter.with(id, ...versions));
  });
  return ids.flatMap((id) => versions.map((version) => `${id}${version}`));
}

/** Sorts the labels of `seed` by aggregate, keeping the order within each. */
export function byAggregate(labels: readonly string[]): string[] {
  const id = (text: string) => text.split('-')[0]!;
  return labels.toSorted((a, b) => id(a).localeCompare(id(b), 'en', { numeric: true }));
}

/** Waits for what has no latch, such as another process's progress. The limit is one on hangs. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 30_000, interval: 20 });
}

/** Takes the reported errors out, so that the test may end. */
export function takeErrors(app: App): unknown[] {
  return app.errors.splice(0).map(({ error }) => error);
}

/** Waits until the live processes have these numbers of partitions, fewest first. */
export function dealtOut(subscription: Subscription, ...shares: number[]): Promise<void> {
  return eventually(async () => {
    const { owners } = await subscription.status();
    expect(owners.map(({ partitions }) => partitions).sort((a, b) => a - b)).toEqual(shares);
  });
}
