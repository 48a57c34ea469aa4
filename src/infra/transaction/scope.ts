import { andFinally, andThen, type Awaitable, isPromise, orElse } from '../support/async.js';
import type { Session, StoreTransaction } from '../stores/port.js';
import { Semaphore } from '../support/semaphore.js';
import type { Context } from './context.js';
import { outlived, TransactionStateError } from './errors.js';
import type { Transaction } from './transaction.js';
import type { Failure, Unit } from './unit.js';

type Work<T> = (session: Session) => Awaitable<T>;

/** A transaction's top level, or a savepoint in it: the span that one rollback undoes. */
export class Scope {
  /** The context of the unit that owns it. */
  readonly context: Context;
  open = true;
  /** Set by its owner, who then expects the rollback. */
  rollbackOnly = false;
  /** Whether its owner's function has returned, and so can no longer ask for a rollback. */
  returned = false;
  /** The first failure that rules out a commit. */
  doomed: Failure | undefined;
  /** The nested unit that has the turn. */
  child: Scope | undefined;
  /** The joined units that are still running. */
  guests: Set<Unit> | undefined;
  /** Raised to turn away the nested units that are waiting for their turn. */
  epoch = 0;
  /** The name of its savepoint, which is made only when a statement needs it. */
  savepoint: string | undefined;
  /** Its release or rollback, once that has started. */
  unwinding: Promise<unknown> | undefined;
  #undo: (() => void)[] | undefined;
  #turn: Semaphore | undefined;
  #token: object | undefined;
  #aborted: Failure | undefined;

  constructor(
    readonly tx: Transaction,
    readonly parent: Scope | undefined,
    readonly owner: Unit,
    outer: Context,
  ) {
    const { gateway, suspended, origin, task } = outer;
    const readOnly = owner.options.readOnly === true || (parent !== undefined && outer.readOnly);
    this.context = { gateway, scope: this, unit: owner, readOnly, suspended, origin, task };
  }

  get canCommit(): boolean {
    return this.open && !this.rollbackOnly && !this.doomed;
  }

  /** Held for each statement, and by a nested unit from its start to its end. */
  get turn(): Semaphore {
    const { lockTimeout } = this.tx.gateway.backend;
    return (this.#turn ??= new Semaphore(1, lockTimeout, 'a turn in its transaction'));
  }

  /** Identifies it to callbacks, without showing them its insides. */
  get token(): object {
    return (this.#token ??= {});
  }

  isWithin(scope: Scope): boolean {
    return this === scope || (this.parent?.isWithin(scope) ?? false);
  }

  doom(error: unknown): void {
    this.doomed ??= { error };
  }

  /** Dooms the whole transaction and refuses its further statements, which would autocommit. */
  abort(error: unknown): void {
    this.#aborted ??= { error };
    this.doom(error);
    this.parent?.abort(error);
  }

  /** Adds a step that undoes a change in memory if this savepoint is rolled back. */
  onRollback(undo: () => void): void {
    if (this.parent) (this.#undo ??= []).push(undo);
  }

  undo(): void {
    for (const step of this.#undo?.splice(0).reverse() ?? []) step();
  }

  handUndoToParent(): void {
    for (const step of this.#undo?.splice(0) ?? []) this.parent?.onRollback(step);
  }

  /** Runs `work` in the database transaction, in its turn, beginning it if need be. */
  use<T>(work: Work<T>): Awaitable<T> {
    return this.inTurn(() => this.connected(work));
  }

  /** Reads what this scope can see, without beginning the transaction. */
  read<T>(work: Work<T>): Awaitable<T> {
    if (this.tx.needsConnection) return this.use(work);
    if (this.child)
      return andThen(
        this.inTurn(() => undefined),
        () => this.read(work),
      );
    return this.tx.readDirectly(work);
  }

  inTurn<T>(work: () => Awaitable<T>): Awaitable<T> {
    const { turn } = this;
    return andThen(turn.acquire(), () =>
      andFinally(work, () => {
        turn.release();
      }),
    );
  }

  /** As `use`, for a caller that has the turn. */
  connected<T>(work: Work<T>): Awaitable<T> {
    this.#assertOpen();
    return andThen(this.tx.begin(), () => {
      this.#assertOpen();
      return this.call((connection) =>
        andThen(this.#mark(connection), () => work(connection.session)),
      );
    });
  }

  /** Makes a call on the begun connection, and notes what a failure leaves of the transaction. */
  call<T>(work: (connection: StoreTransaction) => Awaitable<T>): Awaitable<T> {
    const connection = this.tx.connection as StoreTransaction;
    return this.tx.track(
      orElse(
        () => work(connection),
        (error) => {
          if (connection.health === 'aborted') this.abort(error);
          else if (connection.health === 'failed') this.doom(error);
          throw error;
        },
      ),
    );
  }

  /** Makes the savepoints that this scope and those around it have put off. */
  #mark(connection: StoreTransaction): Awaitable<void> {
    const { parent } = this;
    if (!parent || this.savepoint !== undefined) return;
    return andThen(parent.#mark(connection), () => {
      const name = `sp${++this.tx.savepointsMade}`;
      const made = orElse(
        () => connection.savepoint(name),
        (error) => {
          // With no savepoint to go back to, the damage is the parent's.
          if (connection.health !== 'ok') parent.doom(error);
          throw error;
        },
      );
      if (isPromise(made))
        return made.then(() => {
          this.savepoint = name;
        });
      this.savepoint = name;
    });
  }

  #assertOpen(): void {
    if (!this.open) throw outlived('A statement', this.owner);
    const aborted = this.tx.root.#aborted;
    if (!aborted) return;
    throw new TransactionStateError(
      `The transaction of ${this.tx.owner.label} was aborted by an earlier error (see \`cause\`), ` +
        'so no more statements can run in it. Let that error leave the unit.',
      { cause: aborted.error },
    );
  }
}
