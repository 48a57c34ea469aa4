// Chained by hand: SQLite answers at once, and each of its statements would feel a promise.
import { rollBackAndThrow } from '../../stores/ending.js';
import type { BeginOptions, Session, StoreTransaction } from '../../stores/port.js';
import { type Isolation, ISOLATION_LEVELS } from '../../stores/transaction-settings.js';
import { andThen, type Awaitable, isPromise, lastly, settlesWithin } from '../../support/async.js';
import type { Party } from '../../support/fair-queue.js';
import type { Database } from '../database/database.js';
import { outlived, TransactionStateError } from '../errors.js';
import type { Unit } from './unit.js';

const CANCEL_INTERVAL_MS = 25;
const CANCELS_BEFORE_DROPPING = 20;

/** A transaction's place in the database, which it takes only when it first needs one. */
export class LazyConnection {
  #begun: StoreTransaction | undefined;
  #beginning: Promise<void> | undefined;
  #released = false;
  #options: BeginOptions;
  /** Whether committed data was read without it. */
  #readApart = false;
  /** Those reads, while they run on connections of the pool. */
  #loads: Set<Promise<unknown>> | undefined;
  /** The call that has not been answered yet. */
  #running: Promise<unknown> | undefined;

  /** @param prepare Runs first in the transaction. */
  constructor(
    private readonly database: Database,
    private readonly owner: Unit,
    private readonly prepare: ((session: Session) => Promise<void>) | undefined,
    party: Party | undefined,
  ) {
    this.#options = { readOnly: owner.options.readOnly === true, party, ...owner.options.modes };
  }

  get begun(): StoreTransaction | undefined {
    return this.#begun;
  }

  get isHeld(): boolean {
    return this.#begun !== undefined || this.#beginning !== undefined;
  }

  /** Whether loads and writes must go through it. */
  get isNeeded(): boolean {
    return this.isHeld || this.prepare !== undefined;
  }

  /** Sets the isolation level if the transaction has done nothing yet, and checks it otherwise. */
  requireIsolation(level: Isolation, unit: Unit): void {
    const current = this.#options.isolation ?? 'read committed';
    const stronger = ISOLATION_LEVELS.indexOf(level) > ISOLATION_LEVELS.indexOf(current);
    if (!this.isHeld && !this.#readApart) {
      // A unit that joins may raise the level, but not lower it for the others.
      const isolation = stronger || unit === this.owner ? level : this.#options.isolation;
      this.#options = { ...this.#options, ...unit.options.modes, isolation };
      return;
    }
    const snapshot = unit.options.modes?.snapshot;
    if (snapshot !== undefined && snapshot !== this.#options.snapshot) {
      throw new TransactionStateError(
        'db.transaction() was given a `snapshot`, but would join a transaction that has already ' +
          "worked. Call it outside any unit, or first in one with propagation: 'requiresNew'.",
      );
    }
    // A single writer is serializable from its BEGIN on.
    if (!stronger || (this.database.backend.singleWriter && !this.#readApart)) return;
    throw new TransactionStateError(
      `A unit needs '${level}' isolation, but would join a transaction that has already worked at ` +
        `'${current}'. State the level on the outermost unit.`,
    );
  }

  /** Reads committed data, without beginning. */
  readApart<T>(work: (session: Session) => Awaitable<T>): Awaitable<T> {
    this.#readApart = true;
    const load = this.database.direct(work, this.#options.party);
    if (!isPromise(load)) return load;
    const loads = (this.#loads ??= new Set()).add(load);
    const done = (): boolean => loads.delete(load);
    load.then(done, done);
    return load;
  }

  begin(): Awaitable<void> {
    if (this.isHeld) return this.#beginning;
    // Loads first: holding a connection while they wait for another could use up the pool.
    const loaded = this.#loads?.size ? Promise.allSettled(this.#loads) : undefined;
    const arrived = andThen(loaded, () => this.database.begin(this.#options));
    const begun = andThen(arrived, (tx) => {
      // The unit timed out while it waited for this connection.
      if (this.#released) return rollBackAndThrow(tx, outlived('A statement', this.owner));
      this.#begun = tx;
      return this.prepare && this.track(this.prepare(tx.session));
    });
    if (isPromise(begun)) this.#beginning = lastly(begun, () => (this.#beginning = undefined));
    return this.#beginning;
  }

  /** Remembers a call until it is answered, so that a rollback can stop it. */
  track<T>(call: Awaitable<T>): Awaitable<T> {
    if (!isPromise(call)) return call;
    const clear = (): void => {
      if (this.#running === settled) this.#running = undefined;
    };
    const settled = (this.#running = call.then(clear, clear));
    return call;
  }

  /** Waits for the running call, cancelling it if it does not answer at once. */
  async quiesce(): Promise<void> {
    for (let tries = 1; this.#running; tries++) {
      if (await settlesWithin(this.#running, CANCEL_INTERVAL_MS)) continue;
      const force = tries > CANCELS_BEFORE_DROPPING;
      const cancelling = this.#begun?.cancel?.(force);
      if (force) return;
      if (cancelling && !(await settlesWithin(cancelling, 1000))) tries = Infinity;
    }
  }

  /** Hands over what has begun, for the caller to commit or roll back. */
  release(): StoreTransaction | undefined {
    const begun = this.#begun;
    this.#released = true;
    this.#begun = this.#beginning = undefined;
    return begun;
  }
}
