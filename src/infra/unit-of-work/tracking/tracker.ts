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
import { aggregateKey } from '../../transaction/run/retry.js';
import type { Changes } from '../../transaction/database/changes.js';
import type { Evidence } from '../../transaction/database/lost-answer.js';
import type { ChangeTracker, Transaction } from '../../transaction/state/transaction.js';
import type { Scope } from '../../transaction/state/scope.js';
import type { Entry } from './entry.js';
import { EventList } from './event-list.js';
import type { Services } from '../services.js';
import { type LastWrites, UnitChanges } from './unit-changes.js';

/** An entry that lives in the application's tables, and so can change without an event. */
export interface RowKeeper extends Entry {
  /** Nothing if it is plain that it has not changed. */
  change(): KeptChange | undefined;
  written(scope: Scope, change: AggregateChange): void;
  savepointRolledBack(scope: Scope): void;
}

export interface KeptChange extends AggregateChange {
  readonly keeper: RowKeeper;
}

/** The aggregates and events of one transaction. */
export class Tracker implements ChangeTracker {
  readonly #entries = new Map<string, Entry>();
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

  entryOf(type: string, id: string): Entry | undefined {
    // Most units load one aggregate, and so need not hash a key to look for it.
    return this.#entries.size > 0 ? this.#entries.get(aggregateKey(type, id)) : undefined;
  }

  track(entry: Entry): void {
    this.#entries.set(entry.key, entry);
    entry.core.guard = entry;
  }

  untrack(entry: Entry, reason: string): void {
    if (this.#entries.get(entry.key) === entry) this.#entries.delete(entry.key);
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
    return this.#collect(scope, this.#save());
  }

  findChangedRows(): ChangeTracker['collect'] | undefined {
    const rows = this.#save();
    return rows && ((scope) => this.#collect(scope, rows));
  }

  #collect(scope: Scope, rows: Save<KeptChange> | undefined): Changes | undefined {
    const events: EventRow[] = [];
    // Of the event-sourced aggregates only: mapped ones keep their own versions.
    let counts: Map<Entry, number> | undefined;
    for (const { row, entry, written, pending } of this.events.live) {
      if (written) continue;
      if (pending.stored) events.push(row);
      if (!this.rowKeepers?.has(entry as RowKeeper))
        (counts ??= new Map()).set(entry, (counts.get(entry) ?? 0) + 1);
    }
    const locks = rows ? rows.aggregates.map(({ keeper }) => keeper.key) : [];
    if (counts) for (const { key } of counts.keys()) locks.push(key);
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
        counts?.forEach((count, entry) => {
          entry.markWritten(scope, count, entry.storedVersion + count);
        });
        if (rows) for (const change of rows.aggregates) change.keeper.written(scope, change);
        for (const key of keys) {
          key.written = true;
          scope.onRollback(() => (key.written = false));
        }
      },
    );
  }

  hasChangedRows(): boolean {
    return this.#save() !== undefined;
  }

  savepointRolledBack(scope: Scope): void {
    for (const keeper of this.rowKeepers ?? []) keeper.savepointRolledBack(scope);
  }

  written(): Evidence {
    const events = this.events.live.filter(({ written, pending }) => written && pending.stored);
    const keys = [...(this.keys?.values() ?? [])].filter(({ written }) => written);
    return { events: events.map(({ row }) => row), keys: keys.map(({ row }) => row) };
  }

  completed(committed: boolean): void {
    this.rowKeepers = undefined;
    for (const entry of this.#entries.values()) {
      entry.dismiss('belongs to a unit that has ended');
      if (committed) entry.core.pending = [];
    }
    if (!committed) return;
    for (const step of this.onCommitted) step();
    if (this.events.live.some(({ pending }) => pending.stored))
      this.services.eventsCommitted(this.tx.database);
  }

  #save(): Save<KeptChange> | undefined {
    if (!this.rowKeepers) return undefined;
    const changes: KeptChange[] = [];
    for (const keeper of this.rowKeepers) {
      const change = keeper.change();
      if (change) changes.push(change);
    }
    return Save.of(changes);
  }
}
