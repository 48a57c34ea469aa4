import type { RecordedEvent } from 'aftercommit';
import { type App, type Harness } from './harness.js';
import { label, project, projected } from './subscriptions.js';

/** Parks an event at its first failure. */
export const ONE_TRY = { retry: { attempts: 1 } } as const;

/**
 * A read model that lists events in the order of handling, and would hold one twice. On the memory
 * store, which has no `uow.db`, it takes a label when its transaction commits.
 */
export function listModel(harness: Harness) {
  const committed: string[] = [];
  const model = {
    /** The labels whose handler throws, after it has written. */
    failing: new Set<string>(),
    resets: 0,
    handler: (app: App) => async (event: RecordedEvent) => {
      if (harness.can.sql) await project(app, event);
      else app.uow.afterCommit(() => committed.push(label(event)));
      if (model.failing.has(label(event))) throw new Error(`cannot handle ${label(event)}`);
    },
    reset: (app: App) => async () => {
      model.resets++;
      if (harness.can.sql) await app.uow.db.delete(harness.schema.notes);
      else app.uow.afterCommit(() => committed.splice(0));
    },
    rows: async () => (harness.can.sql ? projected(harness) : [...committed]),
  };
  return model;
}

/** The labels of the whole log, in its order. */
export async function logOf({ uow }: App): Promise<string[]> {
  const labels: string[] = [];
  for await (const { event } of uow.readLog()) labels.push(label(event));
  return labels;
}
