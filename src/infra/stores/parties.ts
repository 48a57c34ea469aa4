import type { Party } from '../support/fair-queue.js';
import type { BeginOptions } from './port.js';

/** Leases, progress and all else that the library stores for itself. */
export const BOOKKEEPING: Party = {};
/** A shared commit may hold the units of any party, so it does not queue behind those of one. */
const SHARED_COMMITS: Party = {};

/** In whose turn a transaction gets its connection. */
export function partyOf({ party, housekeeping, shared }: BeginOptions): Party | undefined {
  if (housekeeping) return BOOKKEEPING;
  return shared ? SHARED_COMMITS : party;
}

/** Makes a value for each party when it is first asked for. */
export function perParty<T>(make: (party: Party) => T): (party: Party) => T {
  const made = new WeakMap<Party, T>();
  return (party) => made.get(party) ?? (made.set(party, make(party)).get(party) as T);
}
