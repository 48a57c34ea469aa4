import {
  createUnitOfWork,
  type EventDefinitions,
  EventSourcedAggregate,
  type RecordedEvent,
} from 'aftercommit';
import { onTestFinished } from 'vitest';
import type { Harness } from './harness.js';

/** One deployment of an application whose aggregate records events of any name. */
export function deploy(harness: Harness, events: EventDefinitions = {}) {
  class Thing extends EventSourcedAggregate<{ type: string; data: unknown }, null> {
    static readonly type = 'thing';
    static readonly events = events;
    protected initialState() {
      return null;
    }
    protected evolve() {
      return null;
    }
    happen(type: string): void {
      this.record({ type, data: 0 });
    }
  }
  const errors: unknown[] = [];
  const uow = createUnitOfWork({
    // No guarantee may depend on a table that format 1 lacks.
    store: harness.store(harness.can.sql ? { migrate: false } : {}),
    aggregates: [Thing],
    onError: (error) => errors.push(error),
  });
  onTestFinished(() => uow.close({ timeout: 1000 }));
  const things = uow.repository(Thing);
  /** Records these events on each of the aggregates, and gives their labels. */
  const commit = (ids: readonly string[], ...types: string[]): Promise<string[]> =>
    uow.run(async () => {
      const labels: string[] = [];
      for (const id of ids) {
        const thing = (await things.find(id)) ?? new Thing(id);
        for (const type of types) {
          thing.happen(type);
          labels.push(`${id} ${thing.version} ${type}`);
        }
        things.add(thing);
      }
      return labels;
    });
  return { uow, errors, commit };
}

export function ids(count: number, prefix = 't'): string[] {
  return Array.from({ length: count }, (_, index) => `${prefix}${index}`);
}

/** A handler that lists events as `commit` labels them, and throws for the types in `failing`. */
export function lister(...failures: string[]) {
  const seen: string[] = [];
  const failing = new Set(failures);
  const handle = ({ aggregateId, version, type }: RecordedEvent): void => {
    if (failing.has(type)) throw new Error(`cannot handle ${type}`);
    seen.push(`${aggregateId} ${version} ${type}`);
  };
  return { seen, failing, handle };
}

export function only(type: string, labels: readonly string[]): string[] {
  return labels.filter((label) => label.endsWith(` ${type}`)).sort();
}
