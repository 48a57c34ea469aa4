import type { Session, StoreTransaction } from '../../stores/port.js';
import type { Awaitable } from '../../support/async.js';
import { SynchronizationList } from '../callbacks/synchronization-list.js';
import type { Changes } from '../database/changes.js';
import type { CommitRequest } from '../database/commit-request.js';
import type { Database } from '../database/database.js';
import type { Evidence } from '../database/lost-answer.js';
import { outlived, TransactionStateError } from '../errors.js';
import { LazyConnection } from './lazy-connection.js';
import { type Context, Scope } from './scope.js';
import { assertAvailable, waitingScopes, wouldDeadlock } from './suspension.js';
import type { Unit } from './unit.js';

/**
 * - `running`: its owner's function has not returned.
 * - `preparing`: the `beforeCommit` callbacks run, and may still change aggregates.
 * - `completing`: what it has to write is final.
 * - `ended`: it has let go of its connection and its locks.
 */
export type TransactionState = 'running' | 'preparing' | 'completing' | 'ended';

/** Holds a transaction's aggregates, whose changes stay in memory until they are asked for. */
export interface ChangeTracker {
  /** Checks that must pass before anything is written. Gives a promise if they take time. */
  validate(): Promise<void> | undefined;
  /** What is unwritten now, as seen from `scope`; nothing if all is written. */
  collect(scope: Scope): Changes | undefined;
  /** Whether it holds changes that only the database could restore at a savepoint, or query. */
  hasChangedRows(): boolean;
  /** If it does, gives a `collect` that need not look for them again. That holds until the next `await`. */
  findChangedRows(): ChangeTracker['collect'] | undefined;
  /** A savepoint was rolled back, and its undo steps have run. */
  savepointRolledBack(scope: Scope): void;
  /** The events and idempotency keys that it has written so far. */
  written(): Evidence;
  /** The outcome is known; no callback has heard of it yet. */
  completed(committed: boolean): void;
}

const NONE: readonly Transaction[] = [];

/** One attempt at a transaction. */
export class Transaction {
  readonly root: Scope;
  readonly callbacks = new SynchronizationList<Scope>();
  readonly connection: LazyConnection;
  readonly database: Database;
  readonly readOnly: boolean;
  /** Set once, by the tracker, when the transaction first meets an aggregate. */
  tracker: ChangeTracker | undefined;
  /** Whether its own statements may have changed which tables or rows it sees. */
  hasOwnSettings = false;
  #state: TransactionState = 'running';
  /** The aggregates that it holds locks on. */
  #locks: Set<string> | undefined;
  /** The shared commits of the units that have set it aside. */
  #awaited: Set<CommitRequest> | undefined;

  /** @param contended The aggregates that earlier attempts lost a race on. */
  constructor(
    readonly owner: Unit,
    outer: Context,
    readonly contended: ReadonlySet<string> | undefined,
  ) {
    const { database } = outer;
    this.database = database;
    this.readOnly = owner.options.readOnly === true;
    const onBegin = database.backend.onBegin && ((session: Session) => this.#onBegin(session));
    this.connection = new LazyConnection(database, owner, onBegin, outer.task.subscriber);
    this.root = new Scope(this, undefined, owner, outer);
  }

  get state(): TransactionState {
    return this.#state;
  }

  /** Whether it is too late to change an aggregate. */
  get isSealed(): boolean {
    return this.#state === 'completing' || this.#state === 'ended';
  }

  /** The transactions that have been set aside for this one, and wait for it. */
  get suspended(): readonly Transaction[] {
    const { suspended } = this.root.context;
    return suspended ? waitingScopes(suspended).map(({ tx }) => tx) : NONE;
  }

  prepare(): void {
    if (this.#state === 'running') this.#state = 'preparing';
  }

  seal(): void {
    if (!this.isSealed) this.#state = 'completing';
  }

  /** Gives what it has begun in the database, for the caller to commit or roll back. */
  end(): StoreTransaction | undefined {
    this.#state = 'ended';
    this.#locks = undefined;
    return this.connection.release();
  }

  begin(): Awaitable<void> {
    if (!this.connection.isHeld) {
      assertAvailable(this.database.backend, this.root.context.suspended, !this.readOnly);
      // They could end up queueing behind this transaction, which waits for them.
      for (const request of this.#awaited ?? []) request.sendAlone();
    }
    return this.connection.begin();
  }

  /** Notes that it waits for another unit's shared commit. */
  awaits(request: CommitRequest): void {
    const awaited = (this.#awaited ??= new Set()).add(request);
    const forget = (): boolean => awaited.delete(request);
    request.outcome.then(forget, forget);
  }

  /** Notes that `scope` is about to lock an aggregate. False if the transaction has that lock already. */
  lock(scope: Scope, lock: string): boolean {
    if (this.#locks?.has(lock)) return false;
    if (this.suspended.some((other) => other.#locks?.has(lock)))
      throw wouldDeadlock(`the lock on ${JSON.stringify(lock.replace('\0', ' '))}`);
    (this.#locks ??= new Set()).add(lock);
    scope.onRollback(() => this.unlock(lock));
    return true;
  }

  unlock(lock: string): void {
    this.#locks?.delete(lock);
  }

  /** Runs the application's `onBegin` on `session`, whose transaction lasts while `isOpen` says so. */
  async callOnBegin(session: Session, isOpen: () => boolean): Promise<void> {
    const { backend } = this.database;
    const db = backend.createDb({
      statement: (_writes, work) => {
        if (!isOpen()) throw outlived('A statement of onBegin', this.owner);
        return work(session);
      },
      transaction: () =>
        Promise.reject(new TransactionStateError('onBegin cannot start a transaction.')),
    });
    const { name } = this.owner.options;
    const { metadata } = this.root.context.origin;
    await backend.onBegin?.(db, { name, readOnly: this.readOnly, metadata });
  }

  async #onBegin(session: Session): Promise<void> {
    try {
      await this.callOnBegin(session, () => this.#state !== 'ended');
    } catch (error) {
      // Nothing may run in a transaction that lacks, say, its row-level security settings.
      this.root.abort(error);
      throw error;
    }
  }
}
