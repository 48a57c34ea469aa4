// Chained by hand: SQLite answers at once, and each of its statements would feel a promise.
import type { Session, StoreTransaction } from '../../stores/port.js';
import { andFinally, andThen, type Awaitable, ignore, orElse } from '../../support/async.js';
import { Roster } from '../../support/roster.js';
import { Semaphore } from '../../support/semaphore.js';
import type { Database } from '../database/database.js';
import { outlived, TransactionStateError, UnexpectedRollbackError } from '../errors.js';
import type { Origin } from '../origin.js';
import { assertAvailable, type Suspension } from './suspension.js';
import type { Task } from './task.js';
import type { Transaction } from './transaction.js';
import type { Failure, Unit } from './unit.js';
import type { Watch } from './watch.js';

/** What follows `await` from a unit, or a handler, into everything that it calls. */
export interface Context {
  readonly database: Database;
  /** The transaction or savepoint that work goes into. It may have ended. */
  readonly scope: Scope | undefined;
  readonly unit: Unit | undefined;
  readonly readOnly: boolean;
  readonly suspended: Suspension<Scope> | undefined;
  readonly origin: Origin;
  readonly task: Task;
  /** Present in a handler or callback that runs outside any transaction. */
  readonly watch?: Watch | undefined;
}

/**
 * - `active`: it takes work, and can commit.
 * - `doomed`: it takes work, but something in it has failed. Its owner will be told.
 * - `rollbackOnly`: it takes work, but its owner has failed, or has asked for a rollback.
 * - `closed`: it takes no more work. Its commit, or the release of its savepoint, has started.
 * - `rolledBack`: it takes no more work, and all that it did is being undone.
 */
export type ScopeState = 'active' | 'doomed' | 'rollbackOnly' | 'closed' | 'rolledBack';

type Work<T> = (session: Session) => Awaitable<T>;

/** A transaction's top level, or a savepoint in it: the span that one rollback undoes. */
export class Scope {
  /** The context of the unit that owns it. */
  readonly context: Context;
  /** The joined units that are still running. */
  readonly joined = new Roster<Unit>();
  /** Identifies it to callbacks, without showing them its insides. */
  readonly token = {};
  #state: ScopeState = 'active';
  /** The first that ruled out a commit. */
  #failure: Failure | undefined;
  /** The one after which the database would autocommit further statements. */
  #abort: Failure | undefined;
  #child: Scope | undefined;
  #epoch = 0;
  #savepoint: string | undefined;
  #savepointsMade = 0;
  #ending: Promise<unknown> | undefined;
  #undo: (() => void)[] | undefined;
  #turn: Semaphore | undefined;

  constructor(
    readonly tx: Transaction,
    readonly parent: Scope | undefined,
    readonly owner: Unit,
    outer: Context,
  ) {
    const { database, suspended, origin, task } = outer;
    const readOnly = owner.options.readOnly === true || (parent !== undefined && outer.readOnly);
    this.context = { database, scope: this, unit: owner, readOnly, suspended, origin, task };
  }

  get state(): ScopeState {
    return this.#state;
  }

  get isOpen(): boolean {
    return this.#state !== 'closed' && this.#state !== 'rolledBack';
  }

  get canCommit(): boolean {
    return this.#state === 'active' || this.#state === 'closed';
  }

  /** The nested unit's scope, while that has the turn. */
  get child(): Scope | undefined {
    return this.#child;
  }

  /** The name of its savepoint, which is made only when a statement needs it. */
  get savepoint(): string | undefined {
    return this.#savepoint;
  }

  /** Held for each statement, and by a nested unit from its start to its end. */
  get turn(): Semaphore {
    const { lockTimeout } = this.tx.database.backend;
    return (this.#turn ??= new Semaphore(1, lockTimeout, 'a turn in its transaction'));
  }

  isWithin(scope: Scope): boolean {
    return this === scope || (this.parent?.isWithin(scope) ?? false);
  }

  doom(error: unknown): void {
    this.#failure ??= { error };
    if (this.#state === 'active') this.#state = 'doomed';
  }

  /** Dooms the whole transaction and refuses its further statements. */
  abort(error = this.#failure?.error ?? this.owner.interruption?.error): void {
    this.#abort ??= { error };
    this.doom(error);
    this.parent?.abort(error);
  }

  markRollbackOnly(): void {
    if (this.isOpen) this.#state = 'rollbackOnly';
  }

  /** From here on, a savepoint's work is its parent's to undo. */
  close(): void {
    if (this.#state === 'active') this.#state = 'closed';
    if (this.#undo) for (const step of this.#undo.splice(0)) this.parent?.onRollback(step);
  }

  /** A shared commit has handed it back unwritten. */
  reopen(): void {
    this.#state = this.#failure ? 'doomed' : 'active';
  }

  markRolledBack(): void {
    this.#state = 'rolledBack';
  }

  /** What its owner is told of a rollback that follows a normal return; nothing if it asked for it. */
  verdict(): Failure | undefined {
    if (this.#state !== 'doomed') return undefined;
    const error = new UnexpectedRollbackError(
      `An earlier failure (see \`cause\`) rolled back ${this.owner.label}, although it returned. ` +
        "Let the error through, or run the part that may fail with propagation 'nested'.",
      { cause: this.#failure?.error },
    );
    return { error };
  }

  /** For a caller that has the turn, which the new scope keeps until it leaves. */
  nest(unit: Unit, outer: Context): Scope {
    return (this.#child = new Scope(this.tx, this, unit, outer));
  }

  leave(): void {
    if (!this.parent) return;
    this.parent.#child = undefined;
    this.parent.turn.release();
  }

  /** Gives the test of whether a nested unit that is about to wait for its turn may still start. */
  admission(): () => boolean {
    const epoch = this.#epoch;
    return () => this.isOpen && epoch === this.#epoch;
  }

  turnAwayWaitingUnits(): void {
    this.#epoch++;
  }

  /** Starts the release or the rollback of its savepoint, unless one of them has started. */
  end(start: () => Promise<unknown>): Promise<unknown> {
    return (this.#ending ??= start());
  }

  assertNoHalfDoneUnit(): void {
    if (this.joined.isEmpty || !this.joined.items.some(({ changed }) => changed)) return;
    throw new TransactionStateError(
      `A joined unit was still making changes at the end of ${this.owner.label}, ` +
        'so all of it is rolled back. Await every uow.run() inside a unit.',
    );
  }

  /** Adds a step that undoes a change in memory if this savepoint is rolled back. */
  onRollback(undo: () => void): void {
    if (this.parent) (this.#undo ??= []).push(undo);
  }

  undo(): void {
    for (const step of this.#undo?.splice(0).reverse() ?? []) step();
  }

  /** Runs `work` in the database transaction, in its turn, beginning it if need be. */
  use<T>(work: Work<T>): Awaitable<T> {
    return this.inTurn(() => this.connected(({ session }) => work(session)));
  }

  /** Reads what this scope can see, without beginning the transaction. */
  read<T>(work: Work<T>): Awaitable<T> {
    if (this.tx.connection.isNeeded) return this.use(work);
    if (this.#child) return andThen(this.inTurn(ignore), () => this.read(work));
    assertAvailable(this.tx.database.backend, this.context.suspended, false);
    return this.tx.connection.readApart(work);
  }

  inTurn<T>(work: () => Awaitable<T>): Awaitable<T> {
    const { turn } = this;
    return andThen(turn.acquire(), () => andFinally(work, () => turn.release()));
  }

  /** As `use`, for a caller that has the turn. */
  connected<T>(work: (begun: StoreTransaction) => Awaitable<T>): Awaitable<T> {
    this.#assertUsable();
    return andThen(this.tx.begin(), () => {
      this.#assertUsable();
      return this.call((begun) => andThen(this.#mark(begun), () => work(begun)));
    });
  }

  /** Makes a call on the begun connection, and notes what a failure leaves of the transaction. */
  call<T>(work: (begun: StoreTransaction) => Awaitable<T>): Awaitable<T> {
    const { connection } = this.tx;
    const begun = connection.begun as StoreTransaction;
    const failed = (error: unknown): never => {
      if (begun.health === 'aborted') this.abort(error);
      else if (begun.health === 'failed') this.doom(error);
      throw error;
    };
    return connection.track(orElse(() => work(begun), failed));
  }

  /** Makes the savepoints that this scope and those around it have put off. */
  #mark(begun: StoreTransaction): Awaitable<void> {
    const { parent } = this;
    if (!parent || this.#savepoint !== undefined) return;
    return andThen(parent.#mark(begun), () => {
      const name = `sp${++this.tx.root.#savepointsMade}`;
      const failed = (error: unknown): never => {
        // With no savepoint to go back to, the damage is the parent's.
        if (begun.health !== 'ok') parent.doom(error);
        throw error;
      };
      const made = orElse(() => begun.savepoint(name), failed);
      return andThen(made, () => void (this.#savepoint = name));
    });
  }

  #assertUsable(): void {
    if (!this.isOpen) throw outlived('A statement', this.owner);
    const abort = this.tx.root.#abort;
    if (!abort) return;
    throw new TransactionStateError(
      `The transaction of ${this.tx.owner.label} was aborted by an earlier error (see \`cause\`), ` +
        'so no more statements can run in it. Let that error leave the unit.',
      { cause: abort.error },
    );
  }
}
