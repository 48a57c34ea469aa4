import { appendAndCommit, rollBackAndThrow } from '../stores/ending.js';
import { andFinally, type Awaitable } from '../stores/async.js';
import { ClosedError } from '../stores/errors.js';
import type { Backend, Session, StoreTransaction } from '../stores/port.js';
import { Semaphore } from '../stores/semaphore.js';

/**
 * A backend whose transactions are savepoints in one real transaction, one at a time. Units
 * commit and roll back as usual, and closing it takes everything back.
 */
export function sandbox(real: Backend, outer: StoreTransaction): Backend {
  const writeLock = new Semaphore(1, real.lockTimeout, 'the connection of withRollback');
  let closed = false;

  async function begin(): Promise<StoreTransaction> {
    await writeLock.acquire();
    const end = async (step: () => Awaitable<void>): Promise<void> => {
      await andFinally(
        () => (closed ? Promise.reject(new ClosedError()) : step()),
        () => {
          writeLock.release();
        },
      );
    };
    try {
      if (outer.health === 'aborted')
        throw new ClosedError('The database aborted the transaction of withRollback.');
      await outer.savepoint('sandbox');
    } catch (error) {
      writeLock.release();
      throw error;
    }
    const tx: StoreTransaction = {
      session: outer.session,
      get health() {
        return closed ? 'aborted' : outer.health;
      },
      savepoint: (name) => outer.savepoint(name),
      release: (name) => outer.release(name),
      rollbackTo: (name) => outer.rollbackTo(name),
      commit: () => end(() => outer.release('sandbox')),
      commitEvents: (events) => appendAndCommit(tx, events),
      rollback: () => end(() => outer.rollbackTo('sandbox')),
      cancel: async (force) => outer.cancel?.(force),
    };
    return tx;
  }

  /** A write outside a unit gets a savepoint too, so that its failure spares the rest. */
  async function write<T>(work: (session: Session) => Awaitable<T>): Promise<T> {
    const tx = await begin();
    let result: T;
    try {
      result = await work(tx.session);
    } catch (error) {
      return rollBackAndThrow(tx, error);
    }
    await tx.commit();
    return result;
  }

  const direct: Session = {
    tables: outer.session.tables,
    readStream: (...args) => outer.session.readStream(...args),
    select: (...args) => outer.session.select(...args),
    count: (...args) => outer.session.count(...args),
    now: () => outer.session.now(),
    append: (...args) => write((session) => session.append(...args)),
    lockStream: (...args) => write((session) => session.lockStream(...args)),
    insert: (...args) => write((session) => session.insert(...args)),
    update: (...args) => write((session) => session.update(...args)),
    delete: (...args) => write((session) => session.delete(...args)),
    native: (writes, work) =>
      writes ? write((session) => session.native(true, work)) : outer.session.native(false, work),
  };

  return {
    singleWriter: true,
    connections: Infinity,
    lockTimeout: real.lockTimeout,
    direct,
    control: direct,
    onBegin: real.onBegin,
    open: () => Promise.resolve(),
    createDb: (router) => real.createDb(router),
    begin,
    head: () => real.head(),
    async close() {
      closed = true;
      writeLock.close();
      await outer.rollback();
    },
  };
}
