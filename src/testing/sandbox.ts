import { appendAndCommit, commitAfter, rollBackQuietly } from '../infra/stores/ending.js';
import { type Awaitable, ignore } from '../infra/support/async.js';
import { ClosedError, ReadOnlyError } from '../infra/support/errors.js';
import type { Backend, Session, StoreTransaction } from '../infra/stores/port.js';
import { Semaphore } from '../infra/support/semaphore.js';

/**
 * A backend whose transactions are savepoints in one real transaction, one at a time. Units
 * commit and roll back as usual, and closing it takes everything back.
 */
export function sandbox(real: Backend, outer: StoreTransaction): Backend {
  const writeLock = new Semaphore(1, real.lockTimeout, 'the connection of withRollback');
  let closed = false;
  /** The one that has the lock, and those that wait for it. */
  let writers = 0;

  async function begin(): Promise<StoreTransaction> {
    writers++;
    try {
      await writeLock.acquire();
    } catch (error) {
      writers--;
      throw error;
    }
    const unlock = (): void => {
      writers--;
      writeLock.release();
    };
    const end = async (step: () => Awaitable<void>): Promise<void> => {
      try {
        if (closed) throw new ClosedError();
        await step();
      } finally {
        unlock();
      }
    };
    try {
      if (outer.health === 'aborted')
        throw new ClosedError('The database aborted the transaction of withRollback.');
      await outer.savepoint('sandbox');
    } catch (error) {
      unlock();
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
    return commitAfter(await begin(), work);
  }

  const direct: Session = {
    jobs: outer.session.jobs,
    tables: outer.session.tables,
    readStream: (...args) => outer.session.readStream(...args),
    select: (...args) => outer.session.select(...args),
    count: (...args) => outer.session.count(...args),
    sizes: (...args) => outer.session.sizes(...args),
    mentions: (...args) => outer.session.mentions(...args),
    tally: (...args) => outer.session.tally(...args),
    tallyHeld: (...args) => outer.session.tallyHeld(...args),
    now: () => outer.session.now(),
    append: (...args) => write((session) => session.append(...args)),
    lockStream: (...args) => write((session) => session.lockStream(...args)),
    insert: (...args) => write((session) => session.insert(...args)),
    update: (...args) => write((session) => session.update(...args)),
    delete: (...args) => write((session) => session.delete(...args)),
    // So does a read that can have one, but it must not wait for a unit that may be waiting for it.
    native: (writes, work) =>
      writes || writers === 0
        ? write((session) => session.native(writes, work))
        : outer.session.native(false, work),
  };

  /** As in production, a read-only transaction neither waits for a writer nor holds one up. */
  const reader: StoreTransaction = {
    session: direct,
    health: 'ok',
    savepoint: ignore,
    release: ignore,
    rollbackTo: ignore,
    commit: ignore,
    commitEvents: () => Promise.reject(new ReadOnlyError('This transaction cannot write.')),
    rollback: ignore,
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
    begin: ({ readOnly }) => (readOnly ? reader : begin()),
    head: (request) => real.head(request),
    async close() {
      closed = true;
      writeLock.close();
      await rollBackQuietly(outer);
    },
  };
}
