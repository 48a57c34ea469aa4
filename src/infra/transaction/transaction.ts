import { andThen, type Awaitable, isPromise, settlesWithin } from '../support/async.js';
import { rollBackAndThrow } from '../stores/ending.js';
import type { Session, StoreTransaction } from '../stores/port.js';
import { type Isolation, ISOLATION_LEVELS } from '../stores/store.js';
import type { Context, Suspension } from './context.js';
import { outlived, TransactionStateError } from './errors.js';
import type { Gateway } from './gateway.js';
import type { Participant } from './participant.js';
import type { UnitOptions } from './run-options.js';
import { Scope } from './scope.js';
import type { Job } from './shared-commits.js';
import type { Pause } from './suspension.js';
import { SynchronizationList } from './synchronization-list.js';
import type { Unit } from './unit.js';

const CANCEL_INTERVAL_MS = 25;
const CANCELS_BEFORE_DROPPING = 20;

/** One attempt at a transaction. It takes a connection only when it first needs one. */
export class Transaction {
  readonly root: Scope;
  readonly callbacks = new SynchronizationList();
  readonly gateway: Gateway;
  readonly suspended: Suspension | undefined;
  readonly readOnly: boolean;
  participant: Participant | undefined;
  /** Set once the participant's changes are final. */
  sealed = false;
  connection: StoreTransaction | undefined;
  /** The call on the connection that has not answered yet. */
  running: Promise<unknown> | undefined;
  /** The aggregates that it holds locks on. */
  locks: Set<string> | undefined;
  resources: Map<object, unknown> | undefined;
  /** Present while units have set it aside. */
  pause: Pause | undefined;
  /** The shared commits of the units that have set it aside. */
  awaitedJobs: Set<Job> | undefined;
  /** Whether it has read committed data without a connection of its own. */
  readBeforeBegin = false;
  savepointsMade = 0;
  #isolation: Isolation | undefined;
  #modes: UnitOptions['modes'];
  #beginning: Promise<void> | undefined;
  #abandoned = false;
  /** Its loads that are running on connections of the pool, before it has one of its own. */
  #loads: Set<Promise<unknown>> | undefined;

  /** @param contended The aggregates that earlier attempts lost a race on. */
  constructor(
    readonly owner: Unit,
    private readonly outer: Context,
    readonly contended: ReadonlySet<string> | undefined,
  ) {
    this.gateway = outer.gateway;
    this.suspended = outer.suspended;
    this.readOnly = owner.options.readOnly === true;
    this.#modes = owner.options.modes;
    this.root = new Scope(this, undefined, owner, outer);
  }

  get holdsConnection(): boolean {
    return this.connection !== undefined || this.#beginning !== undefined;
  }

  /** Whether loads and writes must go through a connection of its own. */
  get needsConnection(): boolean {
    return this.holdsConnection || this.gateway.backend.onBegin !== undefined;
  }

  /** Sets the isolation level if the transaction has done nothing yet, and checks it otherwise. */
  requireIsolation(level: Isolation, unit: Unit): void {
    const untouched = !this.holdsConnection && !this.readBeforeBegin;
    const current = this.#isolation ?? 'read committed';
    const stronger = ISOLATION_LEVELS.indexOf(level) > ISOLATION_LEVELS.indexOf(current);
    // A unit that joins may raise the level, but not lower it for the others.
    if (untouched && (stronger || unit === this.owner)) this.#isolation = level;
    if (untouched) this.#modes = unit.options.modes ?? this.#modes;
    if (untouched || !stronger) return;
    // A single writer is serializable from its BEGIN on.
    if (this.gateway.backend.singleWriter && !this.readBeforeBegin) return;
    throw new TransactionStateError(
      `A unit needs '${level}' isolation, but would join a transaction that has already worked at ` +
        `'${current}'. State the level on the outermost unit.`,
    );
  }

  /** Notes a lock that is about to be taken. Returns whether it is new. */
  claim(lock: string): boolean {
    if (this.locks?.has(lock)) return false;
    if (this.suspended) this.gateway.assertUnlocked(this.suspended, lock);
    (this.locks ??= new Set()).add(lock);
    return true;
  }

  /** Reads committed data, without beginning. */
  readDirectly<T>(work: (session: Session) => Awaitable<T>): Awaitable<T> {
    this.readBeforeBegin = true;
    const load = this.gateway.direct(this.suspended, false, work);
    if (!isPromise(load)) return load;
    const loads = (this.#loads ??= new Set()).add(load);
    const done = (): boolean => loads.delete(load);
    load.then(done, done);
    return load;
  }

  begin(): Awaitable<void> {
    if (this.#beginning || this.connection) return this.#beginning;
    if (this.suspended) this.gateway.assertAvailable(this.suspended, !this.readOnly);
    // They could end up queueing behind this transaction, which waits for them.
    for (const job of this.awaitedJobs ?? []) if (job.state === 'waiting') job.settle('alone');
    // Loads first: holding a connection while they wait for another could use up the pool.
    const loaded = this.#loads?.size ? Promise.allSettled(this.#loads) : undefined;
    const begun = andThen(
      andThen(loaded, () =>
        this.gateway.begin({ isolation: this.#isolation, readOnly: this.readOnly, ...this.#modes }),
      ),
      (connection) => this.#adopt(connection),
    );
    if (!isPromise(begun)) return;
    return (this.#beginning = begun.finally(() => {
      this.#beginning = undefined;
    }));
  }

  /** Remembers a call on the connection until it answers, so that a rollback can stop it. */
  track<T>(call: Awaitable<T>): Awaitable<T> {
    if (!isPromise(call)) return call;
    const clear = (): void => {
      if (this.running === settled) this.running = undefined;
    };
    const settled = call.then(clear, clear);
    this.running = settled;
    return call;
  }

  /** Waits for the running call, cancelling it if it does not answer at once. */
  async quiesce(): Promise<void> {
    for (let tries = 1; this.running; tries++) {
      if (await settlesWithin(this.running, CANCEL_INTERVAL_MS)) continue;
      const force = tries > CANCELS_BEFORE_DROPPING;
      const cancelling = this.connection?.cancel?.(force);
      if (force) return;
      if (cancelling && !(await settlesWithin(cancelling, 1000))) tries = Infinity;
    }
  }

  /** Gives up the connection, for the caller to commit or roll back. */
  detach(): StoreTransaction | undefined {
    const { connection } = this;
    this.#abandoned = true;
    this.connection = this.#beginning = this.locks = undefined;
    return connection;
  }

  #adopt(connection: StoreTransaction): Awaitable<void> {
    if (this.#abandoned) {
      // The unit timed out while it waited for this connection.
      return rollBackAndThrow(connection, outlived('A statement', this.owner));
    }
    this.connection = connection;
    return this.gateway.backend.onBegin && this.track(this.#prepare(connection.session));
  }

  async #prepare(session: Session): Promise<void> {
    const { backend } = this.gateway;
    const db = backend.createDb({
      statement: (_writes, work) => {
        if (!this.connection) throw outlived('A statement of onBegin', this.owner);
        return work(session);
      },
      transaction: () =>
        Promise.reject(new TransactionStateError('onBegin cannot start a transaction.')),
    });
    try {
      const { name } = this.owner.options;
      await backend.onBegin?.(db, {
        name,
        readOnly: this.readOnly,
        metadata: this.outer.origin.metadata,
      });
    } catch (error) {
      // Nothing may run in a transaction that lacks, say, its row-level security settings.
      this.root.abort(error);
      throw error;
    }
  }
}
