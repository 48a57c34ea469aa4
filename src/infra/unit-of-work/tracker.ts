import { ConcurrencyError } from '../../domain/errors.js';
import { DISPATCH_ORDER } from '../dispatch/dispatcher.js';
import { andThen, type Awaitable, inTurn } from '../stores/async.js';
import { ReadOnlyError } from '../stores/errors.js';
import type { Session } from '../stores/port.js';
import type { EventRow, IdempotencyKeyRow } from '../stores/records.js';
import { EndlessChainError, TransactionStateError } from '../transaction/errors.js';
import type { Changes, Participant } from '../transaction/participant.js';
import type { Scope } from '../transaction/scope.js';
import type { Synchronization } from '../transaction/synchronization.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Entry, RowWrites, TrackedEvent } from './entry.js';
import type { Services } from './services.js';

const MAX_EVENTS_ADDED_BEFORE_COMMIT = 100_000;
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
  #events: TrackedEvent[] = [];
  #untidy = false;
  #dispatching = false;
  #announcing = false;
  #eventLimit = Infinity;

  private constructor(
    readonly tx: Transaction,
    readonly services: Services,
  ) {}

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

  assertUnsealed(what: string): void {
    if (!this.tx.sealed) return;
    throw new TransactionStateError(
      `It is too late to change ${what}: ${this.tx.owner.label} is completing. ` +
        'Make changes in the unit or in beforeCommit.',
    );
  }

  addEvent(event: TrackedEvent): void {
    // An added aggregate brings events that are older than some already here.
    if (event.pending.sequence < (this.#events.at(-1)?.pending.sequence ?? -1)) this.#untidy = true;
    this.#events.push(event);
    if (event.scope.parent) event.scope.onRollback(() => (event.dropped = this.#untidy = true));
    if (!this.#dispatching) this.#registerDispatch();
    else if (!this.#announcing) this.#register({ beforeCommit: this.#announce });
    this.#dispatching = this.#announcing = true;
  }

  validate(): Awaitable<void> {
    for (const check of this.checks) check();
    return inTurn(this.#liveEvents(), ({ pending }) =>
      pending.verdict?.then((error) => {
        if (error) throw error;
      }),
    );
  }

  collect(scope: Scope): Changes | undefined {
    const rows: EventRow[] = [];
    const counts = new Map<Entry, number>();
    for (const { row, entry, written } of this.#liveEvents()) {
      if (written) continue;
      rows.push(row);
      counts.set(entry, (counts.get(entry) ?? 0) + 1);
    }
    const locks = Array.from(counts.keys(), (entry) => entry.key);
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
          inTurn(keys, ({ row }) => session.insert('idempotencyKeys', [row])),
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
    if (this.#liveEvents().length > 0) this.services.eventsCommitted(this.tx.gateway);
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

  #liveEvents(): readonly TrackedEvent[] {
    if (this.#untidy) {
      this.#events = this.#events
        .filter((event) => !event.dropped)
        .sort((a, b) => a.pending.sequence - b.pending.sequence);
      this.#untidy = false;
    }
    return this.#events;
  }

  #registerDispatch(): void {
    const { dispatcher } = this.services;
    this.#register({
      beforeCommit: this.#announce,
      afterCommit: () => dispatcher.dispatch('afterCommit', this.#liveEvents(), 'committed'),
      afterCompletion: (status) =>
        andThen(
          status === 'rolledBack'
            ? dispatcher.dispatch('afterRollback', this.#liveEvents(), status)
            : undefined,
          () => dispatcher.dispatch('afterCompletion', this.#liveEvents(), status),
        ),
    });
  }

  /** At the top level, so that it outlives the savepoint in which the first event was recorded. */
  #register(callbacks: Synchronization): void {
    this.tx.callbacks.add(Object.assign(callbacks, { order: DISPATCH_ORDER }), this.tx.root);
  }

  /** One round of beforeCommit handlers. An event recorded from here on registers another. */
  readonly #announce = (): Awaitable<void> => {
    this.#announcing = false;
    const { dispatcher } = this.services;
    if (!dispatcher.handlers.has('beforeCommit')) return;
    const all = this.#liveEvents();
    this.#eventLimit = Math.min(
      this.#eventLimit,
      all.length * 100 + MAX_EVENTS_ADDED_BEFORE_COMMIT,
    );
    if (all.length > this.#eventLimit) {
      throw new EndlessChainError(
        `The beforeCommit handlers of ${this.tx.owner.label} keep multiplying its events, so it ` +
          'is rolled back. Give the chain an end.',
      );
    }
    const fresh = all.filter((event) => !event.announced);
    for (const event of fresh) event.announced = true;
    return andThen(this.validate(), () => dispatcher.dispatch('beforeCommit', fresh));
  };
}

function append(session: Session, rows: readonly EventRow[]): Awaitable<void> {
  if (rows.length === 0) return;
  return andThen(session.append(rows), (conflict) => {
    if (!conflict) return;
    const { aggregateType, aggregateId, version } = conflict.event;
    throw new ConcurrencyError(aggregateType, aggregateId, version - 1, conflict.actualVersion);
  });
}
