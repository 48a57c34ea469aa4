import { ConcurrencyError, describeAggregate, quote } from '../../domain/errors.js';
import { andThen, type Awaitable, inTurn, orElse } from '../support/async.js';
import { ReadOnlyError, SerializationError, UniqueViolationError } from '../support/errors.js';
import type { Session } from '../stores/port.js';
import type { EventRow, IdempotencyKeyRow } from '../stores/records.js';
import { assertLive, assertWritable, isLive } from '../transaction/ambient.js';
import type { Context } from '../transaction/context.js';
import { TransactionStateError } from '../transaction/errors.js';
import type { Changes, Participant } from '../transaction/participant.js';
import type { Scope } from '../transaction/scope.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Entry, RowWrites } from './entry.js';
import { EventList } from './event-list.js';
import type { Services } from './services.js';

const WRITE_ORDER = { insert: 0, update: 1, remove: 2 };

/** An entry that lives in the application's tables, and so can change without an event. */
export interface RowKeeper {
  readonly entry: Entry;
  plan(scope: Scope): RowWrites | undefined;
  savepointRolledBack(scope: Scope): void;
}

/** The aggregates and events of one transaction. */
export class Tracker implements Participant {
  readonly entries = new Map<string, Entry>();
  /** Checks on instances that were given up, and may have been changed all the same. */
  readonly checks: (() => void)[] = [];
  rowKeepers: Set<RowKeeper> | undefined;
  keys: Map<string, { row: IdempotencyKeyRow; written: boolean }> | undefined;
  /** Steps for after a commit, before any callback. */
  readonly onCommitted: (() => void)[] = [];
  readonly events: EventList;

  private constructor(
    readonly tx: Transaction,
    readonly services: Services,
  ) {
    this.events = new EventList(tx, services.dispatcher);
  }

  static of(tx: Transaction, services: Services): Tracker {
    return (tx.participant ??= new Tracker(tx, services)) as Tracker;
  }

  track(entry: Entry): void {
    this.entries.set(entry.key, entry);
    entry.core.custodian = entry;
  }

  untrack(entry: Entry, reason: string): void {
    if (this.entries.get(entry.key) === entry) this.entries.delete(entry.key);
    entry.dismiss(reason);
  }

  /** Throws unless `context` may change the aggregate now. `action` is a verb, such as "add". */
  assertChangeable(context: Context, action: string, type: string, id: string): void {
    // The words of a refusal cost more than the checks, so they are put together only for one.
    if (isLive(context) && !context.readOnly && !this.tx.sealed) {
      context.unit?.markChanged();
      return;
    }
    const label = describeAggregate(type, id);
    assertLive(context, `A change to ${label}`);
    assertWritable(context, `${action} ${label}`);
    this.assertUnsealed(label);
  }

  assertUnsealed(what: string): void {
    if (!this.tx.sealed) return;
    throw new TransactionStateError(
      `It is too late to change ${what}: ${this.tx.owner.label} is completing. ` +
        'Make changes in the unit or in beforeCommit.',
    );
  }

  validate(): Awaitable<void> {
    for (const check of this.checks) check();
    return this.events.validate();
  }

  collect(scope: Scope): Changes | undefined {
    const rows: EventRow[] = [];
    const counts = new Map<Entry, number>();
    for (const { row, entry, written } of this.events.live) {
      if (written) continue;
      rows.push(row);
      counts.set(entry, (counts.get(entry) ?? 0) + 1);
    }
    const locks = [...counts.keys()].map((entry) => entry.key);
    const plans = this.#planRows(scope, counts, locks);
    const keys = this.keys ? [...this.keys.values()].filter((key) => !key.written) : [];
    if (rows.length + plans.length + keys.length === 0) return undefined;
    if (this.tx.readOnly) {
      throw new ReadOnlyError(`An aggregate was changed, but ${this.tx.owner.label} is read-only.`);
    }
    return {
      locks,
      appendOnly: plans.length + keys.length === 0 ? rows : undefined,
      write: (session) =>
        // Keys first: a duplicate request should lose on its key, not on what it repeats.
        andThen(
          inTurn(keys, ({ row }) => insertKey(session, row)),
          () =>
            andThen(
              inTurn(plans, (plan) => plan.write(session)),
              () => append(session, rows),
            ),
        ),
      written() {
        for (const [entry, count] of counts)
          entry.markWritten(scope, count, entry.storedVersion + count);
        for (const plan of plans) plan.written();
        for (const key of keys) {
          key.written = true;
          scope.onRollback(() => (key.written = false));
        }
      },
    };
  }

  hasChangedRows(): boolean {
    for (const keeper of this.rowKeepers ?? []) if (keeper.plan(this.tx.root)) return true;
    return false;
  }

  savepointRolledBack(scope: Scope): void {
    for (const keeper of this.rowKeepers ?? []) keeper.savepointRolledBack(scope);
  }

  completed(committed: boolean): void {
    for (const entry of this.entries.values()) {
      entry.dismiss('belongs to a unit that has ended');
      if (committed) entry.core.pending = [];
    }
    if (!committed) return;
    for (const step of this.onCommitted) step();
    if (this.events.live.length > 0) this.services.eventsCommitted(this.tx.gateway);
  }

  /** Mapped aggregates keep their own versions, so their entries leave `counts`. */
  #planRows(scope: Scope, counts: Map<Entry, number>, locks: string[]): RowWrites[] {
    if (!this.rowKeepers) return [];
    const planned: { key: string; plan: RowWrites }[] = [];
    for (const keeper of this.rowKeepers) {
      const plan = keeper.plan(scope);
      if (!plan) continue;
      planned.push({ key: keeper.entry.key, plan });
      if (!counts.delete(keeper.entry)) locks.push(keeper.entry.key);
    }
    // Inserts and removals keep their order, for foreign keys. Sorted updates cannot deadlock.
    planned.sort(
      (a, b) =>
        WRITE_ORDER[a.plan.kind] - WRITE_ORDER[b.plan.kind] ||
        (a.plan.kind === 'update' ? (a.key < b.key ? -1 : 1) : 0),
    );
    return planned.map(({ plan }) => plan);
  }
}

function append(session: Session, rows: readonly EventRow[]): Awaitable<void> {
  if (rows.length === 0) return;
  return andThen(session.append(rows), (conflict) => {
    if (!conflict) return;
    const { aggregateType, aggregateId, version } = conflict.event;
    throw new ConcurrencyError(aggregateType, aggregateId, version - 1, conflict.actualVersion);
  });
}

/** A lost race like any other, so that `retry` covers it when the key belongs to a joined unit. */
function insertKey(session: Session, row: IdempotencyKeyRow): Awaitable<void> {
  return orElse(
    () => session.insert('idempotencyKeys', [row]),
    (cause) => {
      if (!(cause instanceof UniqueViolationError)) throw cause;
      throw new SerializationError(
        `Another transaction committed the idempotencyKey ${quote(row.key)} first. ` +
          'Repeat the unit to get its result.',
        { cause },
      );
    },
  );
}
