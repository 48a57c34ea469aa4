import type { RecordedEvent } from '../../domain/event.js';
import { type Awaitable, isPromise, pause } from '../support/async.js';
import { CommitOutcomeUnknownError, isOutage } from '../support/errors.js';
import type { EventRow } from '../stores/records.js';
import { rootCause } from '../transaction/retry.js';
import { type Acknowledge, invoke } from './invoke.js';
import type { Partition } from './partition.js';
import { Fenced } from './progress.js';
import type { Runtime } from './runtime.js';

const FIRST_OUTAGE_WAIT_MS = 20;
export const MAX_OUTAGE_WAIT_MS = 1000;

export interface Failure {
  readonly error: unknown;
  /** Absent if it could not be decoded. */
  readonly event: RecordedEvent | undefined;
}

/** `abandoned` leaves the event to whoever reads the partition next, with its attempts untouched. */
export type Result = 'handled' | 'abandoned' | Failure;

/** Decodes an event and calls the handler once. Never throws. */
export function tryOnce(
  runtime: Runtime,
  row: EventRow,
  attempt: number,
  acknowledge: Acknowledge | undefined,
): Awaitable<Result> {
  const { catalog, settings } = runtime;
  let event: RecordedEvent | undefined;
  try {
    // A name that is former for one class may be present for another.
    const wanted = settings.types?.includes(catalog.presentName(row)) ?? true;
    const done = wanted
      ? invoke(runtime, row, (event = catalog.read(row)), attempt, acknowledge)
      : acknowledge && runtime.atomically(acknowledge);
    return isPromise(done) ? done.then(handled, (error: unknown) => ({ error, event })) : 'handled';
  } catch (error) {
    return { error, event };
  }
}

/**
 * Tries until the handler succeeds or fails by its own fault: an outage is waited out.
 * Throws if the partition must be read again.
 * @param first The result of a try that the caller has made already.
 */
export async function persist(
  runtime: Runtime,
  partition: Partition,
  row: EventRow,
  attempt: number,
  acknowledge: Acknowledge | undefined,
  first?: Result,
): Promise<Result> {
  const { lease, stopping } = runtime;
  let result = first;
  for (let wait = FIRST_OUTAGE_WAIT_MS; ; wait = Math.min(wait * 2, MAX_OUTAGE_WAIT_MS)) {
    if (!result && partition.state !== 'working') return 'abandoned';
    if (!result && lease.isValid()) result = await tryOnce(runtime, row, attempt, acknowledge);
    if (typeof result === 'string') return result;
    if (result) {
      const cause = rootCause(result.error);
      // Only the database knows whether the progress was stored.
      if (cause instanceof Fenced || (acknowledge && cause instanceof CommitOutcomeUnknownError))
        throw cause;
      if (runtime.stopped) return 'abandoned';
      if (!isOutage(cause)) return result;
      runtime.trouble('handler', cause);
    }
    result = undefined;
    await pause(wait, stopping.signal);
  }
}

function handled(): Result {
  return 'handled';
}
