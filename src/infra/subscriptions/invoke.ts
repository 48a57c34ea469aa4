// Chained by hand: this runs for each event of a backlog, and a synchronous handler costs no promise.
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { RecordedEvent } from '../../domain/event.js';
import type { Result, Work } from '../delivery/attempts.js';
import { type Acknowledge, inUnit } from '../delivery/in-unit.js';
import { holdOn } from '../delivery/notes.js';
import type { EventRow } from '../stores/records.js';
import { type Awaitable, isPromise } from '../support/async.js';
import { Origin } from '../transaction/origin.js';
import type { Filters } from './filters.js';
import type { Partition, Reading } from './partition.js';
import type { Runtime } from './runtime.js';

/** One attempt at an event. With `acknowledge`, in a unit that commits both or neither. */
export interface Attempt {
  readonly partition: Partition;
  readonly row: EventRow;
  readonly reading: Reading;
  readonly number: number;
  /** Whether it comes from a hold. */
  readonly retried: boolean;
  readonly acknowledge: Acknowledge | undefined;
}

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

export function workOf(runtime: Runtime, attempt: Attempt): Work {
  const { partition, row, retried, acknowledge } = attempt;
  return {
    id: row.id,
    retried,
    transactional: acknowledge !== undefined,
    mayStart() {
      if (partition.state !== 'working') return 'never';
      return runtime.lease.isValid() ? 'now' : 'later';
    },
    tryOnce: () => tryOnce(runtime, attempt),
  };
}

/**
 * Decodes an event and calls the handler once. If it must first wait for the lease, it goes on as
 * `Attempts.persist` does, and rejects when that does.
 */
export function tryOnce(runtime: Runtime, attempt: Attempt): Awaitable<Result> {
  const checking = runtime.redactions.check(attempt.row, attempt.reading);
  if (!checking) return callHandler(runtime, attempt);
  return checking.then(
    () => {
      const work = workOf(runtime, attempt);
      // The partition or the lease may have gone during the wait.
      return work.mayStart() === 'now'
        ? callHandler(runtime, attempt)
        : runtime.attempts.persist(work);
    },
    (error: unknown) => ({ error, costs: 'nothing' }),
  );
}

function callHandler(runtime: Runtime, attempt: Attempt): Awaitable<Result> {
  const { row, acknowledge } = attempt;
  let event: RecordedEvent | undefined;
  try {
    event = eventOf(runtime, row);
  } catch (error) {
    return { error, costs: 'all' };
  }
  if (!event)
    return acknowledge ? runtime.atomically(acknowledge).then(handled, failed) : 'handled';
  try {
    const done = invoke(runtime, attempt, event);
    return isPromise(done) ? done.then(handled, failed) : 'handled';
  } catch (error) {
    return failed(error);
  }
}

/** Decodes an event. Gives nothing if it is not for the handler after all. */
export function eventOf(runtime: Runtime, row: EventRow): RecordedEvent | undefined {
  const { catalog } = runtime.shared;
  // A name that is former for one class may be present for another.
  if (runtime.settings.types?.includes(catalog.presentName(row)) === false) return undefined;
  const event = catalog.read(runtime.redactions.current(row));
  if (row.schemaVersion > 1) noteMissingClass(runtime, row, event);
  return event;
}

function invoke(
  runtime: Runtime,
  { row, number: attempt, acknowledge }: Attempt,
  event: RecordedEvent,
): Awaitable<unknown> {
  const { instruments } = runtime.shared;
  const { name, handler } = runtime.settings;
  return runtime.calls.call(row, Origin.following(row), (signal) => {
    const handle = (): unknown => handler(event, { attempt, signal });
    const call = acknowledge ? () => inUnit(runtime.unitHost, handle, acknowledge) : handle;
    return instruments ? instruments.handler({ event, subscription: name, attempt }, call) : call();
  });
}

/** Such an event's class has upcasters, and without them its versions come in different shapes. */
function noteMissingClass(runtime: Runtime, row: EventRow, event: RecordedEvent): void {
  const { catalog, missingClasses } = runtime.shared;
  if (catalog.knows(row.aggregateType) || missingClasses.has(row.aggregateType)) return;
  missingClasses.add(row.aggregateType);
  const error = new InvalidArgumentError(
    `Event ${quote(row.type)} has schema version ${row.schemaVersion}, but the class of the ` +
      `aggregate type ${quote(row.aggregateType)} is not in \`aggregates\`. Its events are ` +
      'delivered as they were stored, old and new shapes mixed. Add the class to have them upcast.',
  );
  runtime.report(error, event);
}

function handled(): Result {
  return 'handled';
}

function failed(error: unknown): Result {
  return { error, costs: 'attempt' };
}
