// Awaits only what is a promise: SQLite answers at once, and a lone unit would feel each one.
import { ConcurrencyError } from '../../../domain/errors.js';
import { rollBackQuietly } from '../../stores/ending.js';
import type { StoreTransaction } from '../../stores/port.js';
import type { EventRow } from '../../stores/records.js';
import { andThen, type Awaitable, orElse } from '../../support/async.js';
import { CommitOutcomeUnknownError } from '../../support/errors.js';
import type { Changes } from './changes.js';
import type { CommitRequest } from './commit-request.js';

export type Requests = readonly CommitRequest[];
export const NONE: Requests = [];

/** One try at committing units together. */
export interface Attempt {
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
  const events: EventRow[] = [];
  for (const { changes } of requests) for (const event of changes.events) events.push(event);
  return orElse(
    () => andThen(events.length > 0 ? tx.commitEvents(events) : tx.commit(), () => true),
    (error) => {
      attempt.error = error;
      if (error instanceof CommitOutcomeUnknownError)
        for (const request of requests) request.fail(error);
      return false;
    },
  );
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
export async function commitEach(tx: StoreTransaction, requests: Requests): Promise<Requests> {
  const failures = new Map<CommitRequest, unknown>();
  try {
    for (const request of requests) {
      if (request.isAnswered) continue;
      await tx.savepoint('shared');
      try {
        await request.changes.write(tx);
        await tx.release('shared');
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
    if (error instanceof CommitOutcomeUnknownError)
      for (const request of requests) if (!failures.has(request)) request.fail(error);
    // A race may have been lost to a neighbour that did not commit after all.
    return requests;
  }
  for (const request of requests) {
    if (!failures.has(request)) request.answer('committed');
    else if (failures.get(request) instanceof ConcurrencyError) request.fail(failures.get(request));
  }
  return [...failures.keys()];
}
