import { ClosedError } from '../../support/errors.js';
import type { Party } from '../../support/fair-queue.js';
import { checkDuration, checkOptionNames } from '../../support/options.js';
import { commitAfter } from '../ending.js';
import { BOOKKEEPING, partyOf, perParty } from '../parties.js';
import type { Backend, BeginOptions } from '../port.js';
import { defineStore, type Store } from '../store.js';
import { MemoryData } from './data.js';
import { MemorySession, needsDatabase } from './session.js';
import { MemoryTransaction } from './transaction.js';

export interface MemoryOptions {
  /** Milliseconds to wait for the write lock. Default 10,000. */
  readonly lockTimeout?: number;
}

/**
 * A store for tests that commits, conflicts and serializes as SQLite does, with no database.
 * Its data lasts as long as the value it returns. `Db` lets it stand in for a typed store.
 */
export function memory<Db = never>(options: MemoryOptions = {}): Store<Db> {
  checkOptionNames('memory()', options, ['lockTimeout']);
  checkDuration('lockTimeout', options.lockTimeout, 1);
  const data = new MemoryData(options.lockTimeout);
  return defineStore('memory', () => memoryBackend<Db>(data));
}

function memoryBackend<Db>(data: MemoryData): Backend<Db> {
  const open = new Set<MemoryTransaction>();
  let closed = false;

  async function begin(options: BeginOptions): Promise<MemoryTransaction> {
    const { readOnly = false } = options;
    if (!readOnly) await data.writeLock.acquire(partyOf(options));
    const tx: MemoryTransaction = new MemoryTransaction(data, readOnly, () => open.delete(tx));
    open.add(tx);
    if (!closed) return tx;
    tx.rollback();
    throw new ClosedError();
  }

  const sessionOf = (party?: Party): MemorySession =>
    new MemorySession(
      data,
      () => data.committed,
      async (change) => {
        const tx = await begin({ party });
        return commitAfter(tx, () => change(tx.view));
      },
    );

  return {
    singleWriter: true,
    connections: Infinity,
    lockTimeout: data.lockTimeout,
    direct: sessionOf(),
    directFor: perParty(sessionOf),
    control: sessionOf(BOOKKEEPING),
    onBegin: undefined,
    open: () => Promise.resolve(),
    // Holding or inspecting it is harmless; using it says what is missing.
    createDb: () =>
      new Proxy(
        {},
        {
          get(_target, name) {
            if (typeof name === 'symbol' || name === 'then') return undefined;
            throw needsDatabase();
          },
        },
      ) as Db,
    begin,
    head({ landmark = 0 } = {}) {
      const position = data.committed.events;
      const idAt = (at: number) => [...data.log.between(data.committed, at - 1, at)][0]?.id;
      return { position, id: idAt(position), idAtLandmark: idAt(landmark), complete: true };
    },
    watchJobs(wake) {
      data.jobs.watchers.add(wake);
      return () => data.jobs.watchers.delete(wake);
    },
    close() {
      closed = true;
      for (const tx of open) tx.rollback();
      return Promise.resolve();
    },
  };
}
