import { UniqueViolationError } from '../../../src/infra/support/errors.js';
import type { Row, Slot, TableName, Tables } from './tables.js';

/** Thrown by a statement that needs another transaction's lock. It runs again once that is free. */
export class Blocked extends Error {
  constructor(readonly holder: Transaction) {
    super();
  }
}

export interface Change {
  readonly table: TableName;
  readonly before: Row | undefined;
  readonly after: Row | undefined;
}

/**
 * A transaction at read committed. Each statement takes all its locks before it changes anything, so
 * that it can start again after a wait. It keeps those that it got, and so can be part of a deadlock.
 */
export class Transaction {
  /** A `failed` one takes only a rollback, as on PostgreSQL. */
  state: 'open' | 'failed' | 'ended' = 'open';
  waitsFor: Transaction | undefined;
  /** Each runs another's statement again, or ends this one's wait. */
  readonly waiters = new Set<() => void>();
  interrupt: (() => void) | undefined;
  readonly #undo: { slot: Slot; changed: Row | undefined; wasHeld: boolean }[] = [];
  readonly #savepoints = new Map<string, number>();

  constructor(
    readonly tables: Tables,
    /** Milliseconds that it waits for a lock. */
    readonly patience: number,
  ) {}

  select(table: TableName, where: Row): Row[] {
    return this.tables.find(table, where, this).map((slot) => this.#rowIn(slot)!);
  }

  /** Gives the rows that it has locked. */
  lock(table: TableName, where: Row): Row[] {
    return this.#lockAll(this.tables.find(table, where, this)).map(({ changed }) => changed!);
  }

  /** Locks the keys of these rows, and gives the rows that have them now. */
  reserve(table: TableName, rows: readonly Row[]): (Row | undefined)[] {
    const slots = rows.map((row) => this.tables.slotOf(table, row));
    return this.#lockAll(slots).map(({ changed }) => changed);
  }

  insert(table: TableName, rows: readonly Row[], unlessTaken = false): void {
    this.reserve(table, rows);
    for (const row of rows) {
      if (!this.tables.slotOf(table, row).changed) this.put(table, row);
      else if (!unlessTaken) throw new UniqueViolationError(`A key of ${table} is taken.`);
    }
  }

  /** Stores a row under a key that it has locked, or that nobody else can want. */
  put(table: TableName, row: Row): void {
    this.#write(this.tables.slotOf(table, row), row);
  }

  update(table: TableName, where: Row, set: Row, skipLocked = false): number {
    const slots = this.#lockMatching(table, where, skipLocked);
    for (const slot of slots) this.#write(slot, { ...slot.changed, ...set });
    return slots.length;
  }

  delete(table: TableName, where: Row, skipLocked = false): number {
    const slots = this.#lockMatching(table, where, skipLocked);
    for (const slot of slots) this.#write(slot, undefined);
    return slots.length;
  }

  savepoint(name: string): void {
    this.#savepoints.set(name, this.#undo.length);
  }

  rollbackTo(name: string): void {
    this.#undoFrom(this.#savepoints.get(name)!);
    this.state = 'open';
  }

  commit(): Change[] {
    const changes: Change[] = [];
    for (const { slot, wasHeld } of this.#undo.splice(0)) {
      if (wasHeld) continue;
      if (slot.changed !== slot.committed)
        changes.push({ table: slot.table, before: slot.committed, after: slot.changed });
      slot.committed = slot.changed;
      slot.holder = undefined;
    }
    this.rollback();
    return changes;
  }

  rollback(): void {
    this.state = 'ended';
    this.#undoFrom(0);
    this.interrupt?.();
  }

  #rowIn(slot: Slot): Row | undefined {
    return slot.holder === this ? slot.changed : slot.committed;
  }

  #lockMatching(table: TableName, where: Row, skipLocked: boolean): Slot[] {
    const slots = this.tables.find(table, where, this);
    return this.#lockAll(slots.filter(({ holder = this }) => !skipLocked || holder === this));
  }

  #lockAll(slots: Slot[]): Slot[] {
    for (const slot of slots) {
      if (slot.holder && slot.holder !== this) throw new Blocked(slot.holder);
      if (!slot.holder) this.#write(slot, slot.committed);
    }
    return slots;
  }

  #write(slot: Slot, row: Row | undefined): void {
    this.#undo.push({ slot, changed: slot.changed, wasHeld: slot.holder === this });
    slot.holder = this;
    slot.changed = row;
  }

  #undoFrom(mark: number): void {
    for (const { slot, changed, wasHeld } of this.#undo.splice(mark).reverse()) {
      slot.changed = changed;
      if (!wasHeld) slot.holder = undefined;
    }
    for (const wake of this.waiters) wake();
  }
}
