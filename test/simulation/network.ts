// What lies between one process and the server: its pools, its connections, and their faults.
import { appendAndCommit, versionTaken } from '../../src/infra/stores/ending.js';
import type {
  Backend,
  BeginOptions,
  Health,
  Router,
  StoreTransaction,
} from '../../src/infra/stores/port.js';
import type { NewEvent } from '../../src/infra/stores/records.js';
import {
  CommitOutcomeUnknownError,
  ConnectionLostError,
  DatabaseError,
} from '../../src/infra/support/errors.js';
import { Semaphore } from '../../src/infra/support/semaphore.js';
import { type Process, world } from './scheduler.js';
import type { Answer, Server, Statement } from './server/server.js';
import { append, head, nameOf, type Send, sessionOn } from './server/session.js';
import type { Transaction } from './server/transaction.js';
import { describeCall } from './trace.js';

export const LOCK_TIMEOUT_MS = 1500;
const SHARED_LOCK_WAIT_MS = 5;
/** The most by which a request is late, or a slow call is slow. */
const MAX_DELAY_MS = 2000;

export const FAULTS = [
  'lost request',
  'lost answer',
  'late',
  'slow request',
  'slow answer',
] as const;
type Fault = (typeof FAULTS)[number];

/** The same for all processes. The scenario changes it as it goes. */
export interface Weather {
  faults: readonly Fault[];
  /** The share of calls that meet one, and of COMMITs. */
  rate: number;
  commitRate: number;
  /** The usual time for one direction, at most. */
  readonly latency: number;
  /** Whether a pooler hides the sessions, so that a process cannot end one that it has lost. */
  readonly pooler: boolean;
  readonly poolSize: number;
}

/** The application's own statements go through this, in the caller's transaction. */
export type Db = Send;

export class Network {
  /** Until then, nothing gets through. */
  cutUntil = 0;
  /** When it last delayed a call by more than is usual. */
  slowUntil = -Infinity;
  readonly connections = new Set<Connection>();

  constructor(
    readonly server: Server,
    readonly process: Process,
    readonly weather: Weather,
  ) {}

  backend(): Backend<Db> {
    const pool = new Semaphore(this.weather.poolSize, LOCK_TIMEOUT_MS, 'a connection');
    const side = new Semaphore(3, LOCK_TIMEOUT_MS, 'a connection for housekeeping');
    const alone =
      (from: Semaphore): Send =>
      async (about, statement) => {
        const waiting = from.acquire();
        if (waiting) await waiting;
        const connection = new Connection(this, LOCK_TIMEOUT_MS, from);
        return connection.send(about, statement, 'autocommit');
      };
    const begin = async (options: BeginOptions) => {
      const from = options.control ? side : pool;
      await from.acquire();
      const patience = options.shared ? SHARED_LOCK_WAIT_MS : LOCK_TIMEOUT_MS;
      return new ClientTransaction(new Connection(this, patience, from));
    };
    return {
      singleWriter: false,
      connections: this.weather.poolSize,
      lockTimeout: LOCK_TIMEOUT_MS,
      direct: sessionOn(alone(pool)),
      control: sessionOn(alone(side)),
      onBegin: undefined,
      open: () => Promise.resolve(),
      createDb: (router: Router) => async (about, statement) =>
        router.statement(true, (session) =>
          session.native(true, (send: Send) => send(about, statement)),
        ),
      begin,
      head: (request) => alone(side)(['head'], (tx) => head(tx, request)),
      close: async () => {
        pool.close();
        side.close();
        this.dropAll();
      },
    };
  }

  /** The server may take a while to notice. */
  dropAll(): void {
    for (const connection of this.connections) connection.drop();
  }

  latency(): number {
    return world.random.between(0.05, this.weather.latency);
  }

  fault(commits: boolean): Fault | undefined {
    const { faults, rate, commitRate } = this.weather;
    if (world.now < this.cutUntil) return 'lost request';
    const strikes = faults.length > 0 && world.random.chance(commits ? commitRate : rate);
    return strikes ? world.random.pick(faults) : undefined;
  }
}

/** One loan of a connection, and its transaction on the server. */
class Connection {
  /** Set once it is dropped. */
  sessionEnded: Promise<boolean> | undefined;
  readonly #tx: Transaction;
  /** A request that is on its way, though the connection has broken. */
  #lateUntil = 0;

  constructor(
    private readonly network: Network,
    patience: number,
    private readonly pool: Semaphore,
  ) {
    this.#tx = network.server.begin(patience);
    network.connections.add(this);
  }

  /** @param end How the statement ends the transaction, if it does. */
  send<T>(
    about: readonly unknown[],
    statement: Statement<T>,
    end?: 'autocommit' | 'commit' | 'rollback',
  ): Promise<T> {
    const { network } = this;
    const { server, process } = network;
    const fault = network.fault(end === 'commit');
    const delay = (kind: Fault): number => {
      if (fault !== kind) return network.latency();
      const time = world.random.between(20, MAX_DELAY_MS);
      network.slowUntil = Math.max(network.slowUntil, world.now + time);
      return time;
    };
    return new Promise((resolve, reject: (error: unknown) => void) => {
      const breakAfter = (time: number) =>
        world.after(time, process, () => {
          this.drop();
          reject(new ConnectionLostError('The connection broke.'));
        });
      const answered = (answer: Answer): void => {
        if (end) server.rollback(this.#tx);
        if (world.trace) world.log(describeCall(about, answer, fault), process.name);
        if (fault === 'late') return;
        const ended = 'error' in answer && answer.error instanceof ConnectionLostError;
        if (ended || fault === 'lost answer' || world.now < network.cutUntil) {
          breakAfter(network.latency());
          return;
        }
        world.after(delay('slow answer'), process, () => {
          if (end) this.#giveBack();
          if ('error' in answer) reject(answer.error);
          else resolve(answer.value as T);
        });
      };
      const run: Statement = (tx) => {
        const value = statement(tx);
        if (end && end !== 'rollback') server.commit(tx);
        return value;
      };

      if (fault === 'lost request') {
        if (world.trace) world.log(describeCall(about, undefined, fault));
        breakAfter(Math.max(network.latency(), Math.min(network.cutUntil - world.now, 400)));
        return;
      }
      const travel = delay(fault === 'late' ? fault : 'slow request');
      if (fault === 'late') {
        this.#lateUntil = world.now + travel;
        breakAfter(network.latency());
      }
      world.after(travel, undefined, () => server.execute(this.#tx, run, answered));
    });
  }

  /** Gives the connection up, and has its session ended. */
  drop(): void {
    if (!this.#giveBack()) return;
    const { server, process, weather, cutUntil } = this.network;
    const { random, now } = world;
    // Ending the session races with a request that is late. A pooler passes that request on first.
    const lateness =
      Math.max(0, this.#lateUntil - now) * (weather.pooler ? 1 : random.between(0, 2));
    const noticing = random.chance(0.15) && weather.faults.length > 0 ? 1200 : 10;
    const delay = Math.max(0, cutUntil - now) + lateness + random.between(1, noticing);
    world.after(delay, undefined, () => server.rollback(this.#tx));
    this.sessionEnded = weather.pooler
      ? Promise.resolve(false)
      : new Promise((resolve) => world.after(delay + 1, process, () => resolve(true)));
  }

  #giveBack(): boolean {
    const lent = this.network.connections.delete(this);
    if (lent && this.network.process.state !== 'dead') this.pool.release();
    return lent;
  }
}

class ClientTransaction implements StoreTransaction {
  health: Health = 'ok';
  sessionEnded: Promise<boolean> | undefined;
  readonly session = sessionOn((about, statement) => this.#send(about, statement));
  #used = false;
  #running: Promise<unknown> | undefined;

  constructor(private readonly connection: Connection) {}

  savepoint(name: string): Promise<void> {
    return this.#send(['savepoint'], (tx) => tx.savepoint(name));
  }

  release(): Promise<void> {
    return this.#send(['release'], () => undefined);
  }

  async rollbackTo(name: string): Promise<void> {
    if (this.health === 'failed') this.health = 'ok';
    await this.#send(['rollback to savepoint'], (tx) => tx.rollbackTo(name));
  }

  commit(): Promise<void> {
    return this.#commit(['commit'], () => undefined);
  }

  /** In one statement if nothing has gone before, as on the real servers. */
  async commitEvents(events: readonly NewEvent[]): Promise<void> {
    if (this.#used) return appendAndCommit(this, events);
    await this.#commit(['append and commit', events.map(nameOf)], (tx) => {
      if (append(tx, events)) throw versionTaken();
    });
  }

  async rollback(): Promise<void> {
    const usable = this.health !== 'aborted' && !this.#running;
    this.health = 'aborted';
    if (usable) await this.connection.send(['rollback'], () => undefined, 'rollback');
    else this.connection.drop();
  }

  async cancel(force: boolean): Promise<void> {
    if (force) await this.rollback();
  }

  async #commit(about: readonly unknown[], last: Statement<void>): Promise<void> {
    while (this.#running) await this.#running;
    this.#assertConnected();
    this.health = 'aborted';
    try {
      await this.connection.send(about, last, 'commit');
    } catch (error) {
      if (!(error instanceof ConnectionLostError)) throw error;
      this.sessionEnded = this.connection.sessionEnded;
      throw new CommitOutcomeUnknownError(error);
    }
  }

  async #send<T>(about: readonly unknown[], statement: Statement<T>): Promise<T> {
    while (this.#running) await this.#running;
    this.#assertConnected();
    if (this.health === 'failed') throw new DatabaseError('The transaction has failed.');
    this.#used = true;
    const call = this.connection.send(about, statement);
    this.#running = call.then(
      () => (this.#running = undefined),
      (error: unknown) => {
        this.#running = undefined;
        if (this.health === 'ok')
          this.health = error instanceof ConnectionLostError ? 'aborted' : 'failed';
      },
    );
    return call;
  }

  #assertConnected(): void {
    if (this.health === 'aborted' || this.connection.sessionEnded)
      throw new ConnectionLostError("The transaction's connection is gone.");
  }
}
