// Awaits only what is a promise: SQLite answers at once, and a lone unit would feel each one.
import { ConcurrencyError } from '../../../domain/errors.js';
import { rollBackAndThrow, rollBackQuietly } from '../../stores/ending.js';
import type { Backend, StoreTransaction } from '../../stores/port.js';
import type { EventRow } from '../../stores/records.js';
import { andThen, type Awaitable, orElse } from '../../support/async.js';
import { CommitOutcomeUnknownError } from '../../support/errors.js';
import type { Changes } from './changes.js';
import type { CommitRequest } from './commit-request.js';
import { lookInto } from './lost-answer.js';

export type Requests = readonly CommitRequest[];
export const NONE: Requests = [];

/** Where shared commits go. */
export interface Destination {
  readonly backend: Backend;
  begin(): Awaitable<StoreTransaction>;
}

/** One try at committing units together. */
export interface Attempt {
  readonly destination: Destination;
  /** Whether it takes for granted that none of them has lost its race. */
  readonly optimistic: boolean;
  /** Whether it left one out for having lost. */
  sawLoser: boolean;
  /** Why its transaction failed, if it did. */
  error: unknown;
}

/** Gives those that are certainly not committed. Whose fault it was shows when each is written apart. */
export function commitTogether(
  tx: StoreTransaction,
  requests: Requests,
  attempt: Attempt,
): Awaitable<Requests> {
  const writing = orElse(
    () => writeRows(tx, requests, attempt),
    (error) => {
      attempt.error = error;
      return NONE;
    },
  );
  return andThen(writing, (written) => {
    if (written.length === 0) return rollBackQuietly(tx).then(() => requests);
    return andThen(commitEvents(tx, written, attempt), (committed) => {
      if (!committed) return requests;
      for (const request of written) request.answer('committed');
      return written === requests ? NONE : requests.filter(({ isAnswered }) => !isAnswered);
    });
  });
}

/** Gives those of which all but the events are now written. */
function writeRows(
  { session }: StoreTransaction,
  requests: Requests,
  attempt: Attempt,
): Awaitable<Requests> {
  if (requests.every(({ changes }) => changes.onlyEvents)) return requests;
  const compatible = withoutRivals(requests);
  const all = compatible.map(({ changes }) => changes);
  const writing = (all[0] as Changes).writeTogether(session, all, attempt.optimistic);
  return andThen(writing, (leftOut) => {
    if (leftOut.length === 0) return compatible;
    attempt.sawLoser = true;
    return compatible.filter(({ changes }) => !leftOut.includes(changes));
  });
}

/** Says whether they are committed. If that is unknown, it fails them. */
function commitEvents(
  tx: StoreTransaction,
  requests: Requests,
  attempt: Attempt,
): Awaitable<boolean> {
  return orElse(
    () => andThen(commitWith(tx, eventsOf(requests)), () => true),
    (error) => {
      attempt.error = error;
      return hasCommitted(tx, requests, error, attempt);
    },
  );
}

function eventsOf(requests: Requests): EventRow[] {
  const events: EventRow[] = [];
  for (const { changes } of requests) for (const event of changes.events) events.push(event);
  return events;
}

function commitWith(tx: StoreTransaction, events: readonly EventRow[]): Awaitable<void> {
  return events.length > 0 ? tx.commitEvents(events) : tx.commit();
}

/** Whether a COMMIT that failed with `error` has taken effect. If that stays unknown, it fails them. */
async function hasCommitted(
  tx: StoreTransaction,
  requests: Requests,
  error: unknown,
  { destination }: Attempt,
): Promise<boolean> {
  if (!(error instanceof CommitOutcomeUnknownError)) return false;
  // Copies, since writing the rows again numbers the events anew.
  const events = eventsOf(requests).map((event) => ({ ...event }));
  const status = await lookInto(destination.backend, {
    tx,
    events,
    keys: requests.flatMap(({ changes }) => changes.keys),
    isAwaited: () => requests.some(({ isAnswered }) => !isAnswered),
    async sendAgain(begun) {
      const again = await destination.begin();
      begun(again);
      return commitAgain(again, requests, events);
    },
  });
  if (status === 'unknown') for (const request of requests) request.fail(error);
  return status === 'committed';
}

/** All of them or none, with their events exactly as first sent. False if one has lost its race. */
async function commitAgain(
  tx: StoreTransaction,
  requests: Requests,
  events: readonly EventRow[],
): Promise<boolean> {
  const all = requests.map(({ changes }) => changes);
  let lost: readonly Changes[];
  try {
    lost = await (all[0] as Changes).writeTogether(tx.session, all, false);
  } catch (error) {
    return rollBackAndThrow(tx, error);
  }
  await (lost.length > 0 ? rollBackQuietly(tx) : commitWith(tx, events));
  return lost.length === 0;
}

/** Of the requests that write one aggregate, only the first. */
function withoutRivals(requests: Requests): Requests {
  if (requests.length === 1) return requests;
  const locked = new Set<string>();
  return requests.filter(({ changes: { locks } }) => {
    if (locks.some((lock) => locked.has(lock))) return false;
    for (const lock of locks) locked.add(lock);
    return true;
  });
}

/**
 * Writes each in a savepoint. Gives those that failed for another reason than a lost race: alone,
 * they can wait for a lock without delaying others, and have no stale statement to blame.
 */
export async function commitEach(
  tx: StoreTransaction,
  requests: Requests,
  attempt: Attempt,
): Promise<Requests> {
  const written: CommitRequest[] = [];
  const failures = new Map<CommitRequest, unknown>();
  try {
    for (const request of requests) {
      if (request.isAnswered) continue;
      await tx.savepoint('shared');
      try {
        await request.changes.write(tx);
        await tx.release('shared');
        written.push(request);
      } catch (error) {
        if (tx.health === 'aborted') throw error;
        failures.set(request, error);
        await tx.rollbackTo('shared');
      }
    }
  } catch {
    await rollBackQuietly(tx);
    return requests;
  }
  try {
    await tx.commit();
  } catch (error) {
    // A race may have been lost to a neighbour that did not commit after all.
    if (!(await hasCommitted(tx, written, error, attempt))) return requests;
  }
  for (const request of requests) {
    if (!failures.has(request)) request.answer('committed');
    else if (failures.get(request) instanceof ConcurrencyError) request.fail(failures.get(request));
  }
  return [...failures.keys()];
}
