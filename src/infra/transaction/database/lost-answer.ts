// What became of a transaction whose COMMIT got no answer?
import { randomUUID } from 'node:crypto';
import { commitAfter } from '../../stores/ending.js';
import type { Backend, Session, StoreTransaction } from '../../stores/port.js';
import type { EventRow, IdempotencyKeyRow } from '../../stores/records.js';
import { versionIn } from '../../stores/stream-version.js';
import { ClosedError, isOutage } from '../../support/errors.js';
import { groupBy } from '../../support/group-by.js';
import { realPause, within } from '../../support/real-time.js';

/** How long a try waits for the old session to end, before it finds out what it can without that. */
const SESSION_WAIT_MS = 1000;
const MAX_PAUSE_MS = 500;
/** One event would do as a witness. More make it likelier that one has escaped pruning. */
const MAX_WITNESSES = 256;

/** The rows by which a transaction can be recognised. */
export interface Evidence {
  readonly events: readonly EventRow[];
  readonly keys: readonly IdempotencyKeyRow[];
}

export interface LostCommit extends Evidence {
  readonly tx: StoreTransaction;
  /** Whether a caller still waits. One that has given up may act on what it finds in the database. */
  readonly isAwaited: () => boolean;
  /** What the transaction began with, which may decide what it sees. */
  readonly prepare?: ((session: Session) => Promise<void>) | undefined;
  /** Whether the transaction may have made settings that hide its rows from the search for them. */
  readonly mayBeHidden?: boolean;
  /**
   * Commits the same rows in another transaction, which `begun` is told of. Whichever of the two comes
   * second fails on them. Gives false if they have lost a race, so that neither can commit any more.
   */
  readonly sendAgain?: (begun: (tx: StoreTransaction) => void) => Promise<boolean>;
}

/**
 * - `stored`: the transaction has committed.
 * - `displaced`: another's row is where its own would be, so it never will.
 * - `absent`: it has not committed so far.
 * - `erased`: pruning has deleted whatever was there.
 */
type Finding = 'stored' | 'displaced' | 'absent' | 'erased';

/**
 * Looks for the transaction's rows. Not finding them proves a rollback only if, before the look, the
 * COMMIT had been made unable to take effect: it may still be on its way.
 */
export async function lookInto(
  backend: Backend,
  lost: LostCommit,
): Promise<'committed' | 'rolledBack' | 'unknown'> {
  const { keys, isAwaited, sendAgain, prepare } = lost;
  if (!lost.tx.sessionEnded || lost.events.length + keys.length === 0) return 'unknown';
  const evidence = { events: witnessesAmong(lost.events), keys };
  const senders = [lost.tx];
  const deadline = performance.now() + backend.lockTimeout;
  let doomed = false;

  for (let pause = 0; ; pause = Math.min(MAX_PAUSE_MS, pause * 2 + 5)) {
    const ended = await within(allEnded(senders), SESSION_WAIT_MS);
    let finding: Finding | undefined;
    try {
      finding = await onPrimary(backend, prepare, (session) => search(session, evidence));
      if (finding === 'stored') return 'committed';
      if (finding === 'erased' || lost.mayBeHidden) return 'unknown';
      if (finding === 'displaced' || ended || doomed) return 'rolledBack';
      if (sendAgain && isAwaited()) {
        if (await sendAgain((tx) => senders.push(tx))) return 'committed';
        doomed = true;
        continue;
      }
      if (ended === false) return 'unknown';
    } catch (error) {
      // However a second sending failed, the first may be the reason, and the next look will show it.
      if (error instanceof ClosedError || !(finding ?? isOutage(error))) return 'unknown';
    }
    if (performance.now() >= deadline || !isAwaited()) return 'unknown';
    await realPause(pause);
  }
}

async function allEnded(senders: readonly StoreTransaction[]): Promise<boolean> {
  for (const { sessionEnded } of senders) if (sessionEnded && !(await sessionEnded)) return false;
  return true;
}

/** The first event of each aggregate. */
function witnessesAmong(events: readonly EventRow[]): EventRow[] {
  const streams = groupBy(events, (event) => `${event.aggregateType}\0${event.aggregateId}`);
  return [...streams.values()].slice(0, MAX_WITNESSES).map(([first]) => first as EventRow);
}

/**
 * Reads in a transaction that also writes a row, and deletes it again. A standby, which may lag, refuses
 * that. And a server whose commits wait for a replica answers only once the replica has what was read.
 */
async function onPrimary<T>(
  backend: Backend,
  prepare: LostCommit['prepare'],
  read: (session: Session) => Promise<T>,
): Promise<T> {
  // The application's settings could outlast the transaction, so they stay on its own connections.
  const options = { isolation: 'read committed', housekeeping: true, control: !prepare } as const;
  return commitAfter(await backend.begin(options), async (session) => {
    await prepare?.(session);
    const key = randomUUID();
    await session.insert('idempotencyKeys', [{ key, result: 'null', createdAt: 0 }]);
    await session.delete('idempotencyKeys', { key });
    return read(session);
  });
}

async function search(session: Session, { events, keys }: Evidence): Promise<Finding> {
  const findings = new Set<Finding>();
  for (const [type, ofType] of groupBy(events, (event) => event.aggregateType))
    for (const finding of await searchEvents(session, type, ofType)) findings.add(finding);
  const clearest = (['stored', 'displaced', 'absent'] as const).find((each) => findings.has(each));
  return clearest ?? (keys.length > 0 ? searchKeys(session, keys) : 'erased');
}

async function searchEvents(
  session: Session,
  aggregateType: string,
  events: readonly EventRow[],
): Promise<Finding[]> {
  const streams = { aggregateType, aggregateId: { in: events.map((event) => event.aggregateId) } };
  const version = { in: [...new Set(events.map((event) => event.version))] };
  const stored = await session.select('events', { ...streams, version }, { clip: 0 });
  // Second, because pruning notes a version here before it deletes the event.
  const pruned = await session.select('removals', streams);
  return events.map(({ aggregateId, version, id }) => {
    const row = stored.find((each) => each.aggregateId === aggregateId && each.version === version);
    if (row) return row.id === id ? 'stored' : 'displaced';
    const erased = pruned.some(
      (each) => each.aggregateId === aggregateId && versionIn(each) >= version,
    );
    return erased ? 'erased' : 'absent';
  });
}

/** A key has no id, so it is told from a duplicate's by its result and its time. */
async function searchKeys(session: Session, keys: readonly IdempotencyKeyRow[]): Promise<Finding> {
  for (const { key, result, createdAt } of keys.slice(0, MAX_WITNESSES)) {
    const [row] = await session.select('idempotencyKeys', { key });
    if (!row) return 'absent';
    if (row.result !== result || row.createdAt !== createdAt) return 'displaced';
  }
  return 'stored';
}
