import type { Result } from '../delivery/attempts.js';
import { holdOn } from '../delivery/notes.js';
import type { Filters } from './filters.js';
import { type Attempt, workOf } from './invoke.js';
import type { Runtime } from './runtime.js';

/** Sees one attempt through outages, and under the crash guard if the event may kill the process. */
export function makeAttempt(
  runtime: Runtime,
  filters: Filters,
  attempt: Attempt,
  guarded: boolean,
): Promise<Result> {
  const { row } = attempt;
  const persist = (): Promise<Result> => runtime.attempts.persist(workOf(runtime, attempt));
  if (!guarded) return persist();
  const note = holdOn(filters.history.notes.trying, row);
  return runtime.crashGuard.run(note, runtime.describe(row), persist);
}
