/** The classes of error by which the server says that a statement no longer fits the tables. */
const MISFIT = /^(?:0A|22|26|42|XX)/;

const staleErrors = new WeakSet<object>();

/** Raised when a prepared statement turns out stale: the others on all connections may be too. */
export let schemaEpoch = 0;

/** For the error of a prepared statement that had not begun to execute. */
export function noteIfStale(error: Error & { code?: string }): boolean {
  if (!MISFIT.test(error.code ?? '')) return false;
  schemaEpoch++;
  staleErrors.add(error);
  return true;
}

/** Whether a driver's error may be owed only to a statement prepared before a table changed. */
export function mayBeStale(cause: unknown): boolean {
  return staleErrors.has(cause as object);
}
