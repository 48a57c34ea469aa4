import { CommitOutcomeUnknownError, ConnectionLostError, type Store } from 'aftercommit';
import type { Awaitable } from '../../src/infra/support/async.js';
import type { Backend, Session, StoreTransaction } from '../../src/infra/stores/port.js';
import { connect, defineStore } from '../../src/infra/stores/store.js';

/** `answer` lies between a COMMIT that succeeded and its answer. */
export type Point =
  'begin' | 'statement' | 'savepoint' | 'release' | 'rollbackTo' | 'commit' | 'answer' | 'rollback';

export const connectionLost = (): never => {
  throw new ConnectionLostError('Injected.');
};

/** A real store that counts its transactions, and fails or stalls where a test says. */
export class FaultyStore<Db> {
  readonly store: Store<Db>;
  /** Physical commits. */
  commits = 0;
  begun = 0;
  /** Transactions that have not given their connection back. */
  readonly open = new Set<StoreTransaction>();
  /** Called at every point. A throw is the fault, and a promise stalls. */
  onPoint: ((point: Point) => unknown) | undefined;
  /** Awaited after each read of the library's tables in a transaction. */
  onRead: (() => unknown) | undefined;
  readonly #planned: { point: Point; act: () => unknown }[] = [];

  constructor(real: Store<Db>) {
    this.store = defineStore(real.kind, () => this.#backend(connect(real)));
  }

  /** Runs `act` the next time that `point` is reached. */
  once(point: Point, act: () => unknown = connectionLost): void {
    this.#planned.push({ point, act });
  }

  async #reach(point: Point): Promise<void> {
    const index = this.#planned.findIndex((plan) => plan.point === point);
    if (index >= 0) await this.#planned.splice(index, 1)[0]!.act();
    await this.onPoint?.(point);
  }

  #backend(real: Backend<Db>): Backend<Db> {
    const begin: Backend['begin'] = async (options) => {
      await this.#reach('begin');
      const tx = await real.begin(options);
      this.begun++;
      this.open.add(tx);
      return this.#transaction(tx);
    };
    return overlay(real, { begin });
  }

  #transaction(tx: StoreTransaction): StoreTransaction {
    const step = async <T>(point: Point, work: () => Awaitable<T>): Promise<T> => {
      await this.#reach(point);
      return work();
    };
    // As the port promises, each way to end frees the connection, even one that fails.
    const end = async (point: Point, work: () => Awaitable<void>): Promise<void> => {
      try {
        await this.#reach(point).catch(async (error: unknown) => {
          await tx.rollback();
          throw error;
        });
        await work();
      } finally {
        this.open.delete(tx);
      }
    };
    const commit = async (work: () => Awaitable<void>): Promise<void> => {
      await end('commit', work);
      this.commits++;
      await this.#reach('answer').catch((error: unknown) => {
        throw new CommitOutcomeUnknownError(error);
      });
    };
    const read = async <T>(answer: Awaitable<T>): Promise<T> => {
      const result = await answer;
      await this.onRead?.();
      return result;
    };
    return overlay(tx, {
      session: overlay<Session>(tx.session, {
        select: (...args) => read(tx.session.select(...args)),
        count: (...args) => read(tx.session.count(...args)),
        append: (events) => step('statement', () => tx.session.append(events)),
        native: (writes, work) => step('statement', () => tx.session.native(writes, work)),
      }),
      savepoint: (name) => step('savepoint', () => tx.savepoint(name)),
      release: (name) => step('release', () => tx.release(name)),
      rollbackTo: (name) => step('rollbackTo', () => tx.rollbackTo(name)),
      commit: () => commit(() => tx.commit()),
      commitEvents: (events) => commit(() => tx.commitEvents(events)),
      rollback: () => end('rollback', () => tx.rollback()),
    });
  }
}

export function overlay<T extends object>(real: T, changes: Partial<T>): T {
  return new Proxy(real, {
    get(_target, name) {
      if (name in changes) return changes[name as keyof T];
      const value: unknown = Reflect.get(real, name);
      return typeof value === 'function' ? (value.bind(real) as unknown) : value;
    },
  });
}
