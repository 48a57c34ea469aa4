import { describeAggregate } from '../../../domain/errors.js';
import type { AggregateChange } from '../../mapping/change.js';
import { Save } from '../../mapping/save.js';
import type { EventRow, IdempotencyKeyRow } from '../../stores/records.js';
import { ReadOnlyError } from '../../support/errors.js';
import {
  assertLive,
  assertWritable,
  type Context,
  isLive,
} from '../../transaction/current/context.js';
import { TransactionStateError } from '../../transaction/errors.js';
import type { Changes } from '../../transaction/database/changes.js';
import type { ChangeTracker, Transaction } from '../../transaction/state/transaction.js';
import type { Scope } from '../../transaction/state/scope.js';
import type { Entry } from './entry.js';
import { EventList } from './event-list.js';
import type { Services } from '../services.js';
import { type LastWrites, UnitChanges } from './unit-changes.js';

/** An entry that lives in the application's tables, and so can change without an event. */
export interface RowKeeper {
  readonly entry: Entry;
  /** Nothing if it is plain that it has not changed. */
  change(): AggregateChange | undefined;
  written(scope: Scope, change: AggregateChange): void;
  savepointRolledBack(scope: Scope): void;
}

/** The aggregates and events of one transaction. */
export class Tracker implements ChangeTracker {
  readonly entries = new Map<string, Entry>();
  /** Checks on instances that were given up, and may have been changed all the same. */
  readonly checks: (() => void)[] = [];
  rowKeepers: Set<RowKeeper> | undefined;
  keys: Map<string, { row: IdempotencyKeyRow; written: boolean }> | undefined;
  last: LastWrites | undefined;
  /** Steps for after a commit, before any callback. */
  readonly onCommitted: (() => void)[] = [];
  readonly events: EventList<Entry>;

  private constructor(
    readonly tx: Transaction,
    readonly services: Services,
  ) {
    this.events = new EventList(tx, services.dispatcher);
  }

  static of(tx: Transaction, services: Services): Tracker {
    return (tx.tracker ??= new Tracker(tx, services)) as Tracker;
  }

  track(entry: Entry): void {
    this.entries.set(entry.key, entry);
    entry.core.guard = entry;
  }

  untrack(entry: Entry, reason: string): void {
    if (this.entries.get(entry.key) === entry) this.entries.delete(entry.key);
    entry.dismiss(reason);
  }

  /** Throws unless `context` may change the aggregate now. `action` is a verb, such as "add". */
  assertChangeable(context: Context, action: string, type: string, id: string): void {
    // The words of a refusal cost more than the checks, so they are put together only for one.
    if (isLive(context) && !context.readOnly && !this.tx.isSealed) {
      context.unit?.markChanged();
      return;
    }
    const label = describeAggregate(type, id);
    assertLive(context, `A change to ${label}`);
    assertWritable(context, `${action} ${label}`);
    this.assertUnsealed(label);
  }

  assertUnsealed(what: string): void {
    if (!this.tx.isSealed) return;
    throw new TransactionStateError(
      `It is too late to change ${what}: ${this.tx.owner.label} is completing. ` +
        'Make changes in the unit or in beforeCommit.',
    );
  }

  validate(): Promise<void> | undefined {
    for (const check of this.checks) check();
    return this.events.validate();
  }

  collect(scope: Scope): Changes | undefined {
    const events: EventRow[] = [];
    const counts = new Map<Entry, number>();
    for (const { row, entry, written, pending } of this.events.live) {
      if (written) continue;
      if (pending.stored) events.push(row);
      counts.set(entry, (counts.get(entry) ?? 0) + 1);
    }
    const locks = [...counts.keys()].map((entry) => entry.key);
    const keepers = this.rowKeepers && this.#changedKeepers();
    const rows = keepers && Save.of([...keepers.keys()]);
    const mapped =
      rows?.aggregates.map((change) => [keepers?.get(change) as RowKeeper, change] as const) ?? [];
    // Mapped aggregates keep their own versions, so their entries leave `counts`.
    for (const [{ entry }] of mapped) if (!counts.delete(entry)) locks.push(entry.key);
    const keys = this.keys ? [...this.keys.values()].filter((key) => !key.written) : [];
    const last = this.tx.isSealed && !scope.parent && this.last?.isDue ? this.last : undefined;
    if (locks.length + keys.length === 0 && !last) return undefined;
    if (this.tx.readOnly) {
      throw new ReadOnlyError(`An aggregate was changed, but ${this.tx.owner.label} is read-only.`);
    }
    return new UnitChanges(
      locks,
      events,
      rows,
      keys.map(({ row }) => row),
      last,
      () => {
        last?.written();
        for (const [entry, count] of counts)
          entry.markWritten(scope, count, entry.storedVersion + count);
        for (const [keeper, change] of mapped) keeper.written(scope, change);
        for (const key of keys) {
          key.written = true;
          scope.onRollback(() => (key.written = false));
        }
      },
    );
  }

  hasChangedRows(): boolean {
    return Save.of([...this.#changedKeepers().keys()]) !== undefined;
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
    if (this.events.live.some(({ pending }) => pending.stored))
      this.services.eventsCommitted(this.tx.database);
  }

  #changedKeepers(): Map<AggregateChange, RowKeeper> {
    const changed = new Map<AggregateChange, RowKeeper>();
    for (const keeper of this.rowKeepers ?? []) {
      const change = keeper.change();
      if (change) changed.set(change, keeper);
    }
    return changed;
  }
}
