import {
  ConnectionLostError,
  DatabaseError,
  DeadlockError,
  LockTimeoutError,
} from '../../../src/infra/support/errors.js';
import { describeError, world } from '../scheduler.js';
import { Tables } from './tables.js';
import { Blocked, type Change, Transaction } from './transaction.js';

export type Statement<T = unknown> = (tx: Transaction) => T;
export type Answer = { readonly value: unknown } | { readonly error: unknown };

/** A model of a database server, with row locks, deadlocks and lock timeouts. */
export class Server {
  tables = new Tables();
  /** When it last went back to an earlier state. */
  wentBackAt = -Infinity;
  /** Told of each commit, after its changes have become visible. */
  onCommit: (changes: readonly Change[]) => void = () => undefined;
  readonly #open = new Set<Transaction>();

  begin(patience: number): Transaction {
    const tx = new Transaction(this.tables, patience);
    this.#open.add(tx);
    return tx;
  }

  commit(tx: Transaction): void {
    if (tx.state === 'failed') {
      this.rollback(tx);
      throw new DatabaseError('The transaction had failed, so it was rolled back.');
    }
    this.#open.delete(tx);
    const changes = tx.commit();
    if (changes.length > 0) this.onCommit(changes);
  }

  rollback(tx: Transaction): void {
    this.#open.delete(tx);
    tx.rollback();
  }

  /** As after a failover or a restore: every connection breaks, and later commits are gone. */
  goBackTo(backup: Tables): void {
    for (const tx of this.#open) this.rollback(tx);
    this.tables = backup;
    this.wentBackAt = world.now;
  }

  /** Runs a statement, now or once it has its locks. */
  execute(tx: Transaction, statement: Statement, answer: (answer: Answer) => void): void {
    if (tx.state === 'ended') {
      answer({ error: new ConnectionLostError('The session has been ended.') });
      return;
    }
    const refuse = (error: unknown): void => {
      if (tx.state === 'open') tx.state = 'failed';
      answer({ error });
    };
    let value;
    try {
      value = statement(tx);
    } catch (error) {
      if (error instanceof Blocked)
        this.#wait(tx, error.holder, () => this.execute(tx, statement, answer), refuse);
      else if (error instanceof DatabaseError) refuse(error);
      else world.fail(`The server's model threw ${describeError(error)}`);
      return;
    }
    answer({ value });
  }

  #wait(
    tx: Transaction,
    holder: Transaction,
    again: () => void,
    refuse: (error: Error) => void,
  ): void {
    for (let other: Transaction | undefined = holder; other; other = other.waitsFor) {
      if (other !== tx) continue;
      refuse(new DeadlockError('Deadlock.'));
      return;
    }
    const stopWaiting = (): void => {
      timeout.run = tx.waitsFor = tx.interrupt = undefined;
      holder.waiters.delete(wake);
    };
    const wake = (): void => {
      stopWaiting();
      world.after(world.random.next() / 10, undefined, again);
    };
    const timeout = world.after(tx.patience, undefined, () => {
      stopWaiting();
      refuse(new LockTimeoutError('Lock timeout.'));
    });
    tx.waitsFor = holder;
    tx.interrupt = wake;
    holder.waiters.add(wake);
  }
}
