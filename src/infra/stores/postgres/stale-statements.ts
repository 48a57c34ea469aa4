/** The classes of error that a statement can get because it no longer fits the tables. */
const MAY_BE_STALE = /^(?:0A|22|26|42|XX)/;
/** The statement is gone, or its parameters' old types do not go with the columns. */
const STALE = new Set(['26000', '42804', '42846', '42883']);
const MAX_DOUBTED = 1024;

export type StatementError = Error & { code?: string; routine?: string };

const staleErrors = new WeakSet<object>();
/** The statements that have an epoch of their own, by their texts. */
const doubted = new Map<string, number>();
let lastEpoch = 0;
let commonEpoch = 0;

/** A statement that was prepared in another epoch must be prepared again, on every connection. */
export function epochOf(text: string): number {
  return doubted.size === 0 ? commonEpoch : (doubted.get(text) ?? commonEpoch);
}

/**
 * Takes the error of a prepared statement that had not begun to execute, and says how to send it
 * again. A bad value gets the same error as a good one for a column whose type has changed. Only
 * sending it unprepared tells them apart, and a transaction that has failed does not allow that.
 */
export function noteFailure(
  text: string,
  error: StatementError,
  inTransaction: boolean,
): 'prepared' | 'unprepared' | undefined {
  const { code = '', routine } = error;
  if (!MAY_BE_STALE.test(code)) return undefined;
  if (STALE.has(code) || routine === 'RevalidateCachedQuery') {
    staleErrors.add(error);
    renewAll();
    return inTransaction ? undefined : 'prepared';
  }
  if (!inTransaction) return 'unprepared';
  if (doubted.size >= MAX_DOUBTED) renewAll();
  else doubted.set(text, ++lastEpoch);
  return undefined;
}

/** If the statement fared otherwise when it was sent unprepared, a table has changed under it. */
export function noteUnprepared(prepared: Error, unprepared: unknown): void {
  if ((unprepared as Error | null | undefined)?.message !== prepared.message) renewAll();
}

/** Whether a driver's error may be owed only to a statement prepared before a table changed. */
export function mayBeStale(cause: unknown): boolean {
  return staleErrors.has(cause as object);
}

/** One stale statement means that others, on all connections, may be too. */
function renewAll(): void {
  commonEpoch = ++lastEpoch;
  doubted.clear();
}
