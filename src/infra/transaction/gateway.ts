import { rollBackAndThrow } from '../stores/ending.js';
import { andThen, type Awaitable, isPromise } from '../support/async.js';
import { ClosedError } from '../support/errors.js';
import type { Backend, BeginOptions, Session, StoreTransaction } from '../stores/port.js';
import { type Suspension, waitingScopes } from './context.js';
import { WouldDeadlockError } from './errors.js';
import { SharedCommits } from './shared-commits.js';

/** A step that must succeed once. Callers share a try, and the next caller repeats a failed one. */
export class Prerequisite {
  done = false;
  #attempt: Promise<void> | undefined;

  constructor(private readonly step: () => Promise<void>) {}

  /** @param _session The transaction that is about to commit, for a step that can write in it. */
  meet(_session?: Session): Promise<void> | undefined {
    if (this.done) return undefined;
    return (this.#attempt ??= this.step().then(
      () => {
        this.done = true;
      },
      (error: unknown) => {
        this.#attempt = undefined;
        throw error;
      },
    ));
  }
}

/** The way to a backend: opens it on first use, and refuses waits that could never end. */
export class Gateway {
  readonly shared = new SharedCommits(this);
  /** Steps that new writing transactions wait for. */
  readonly beforeWriting = new Set<Prerequisite>();
  /** Steps that the commits of running transactions wait for. They must not need a lock. */
  readonly beforeCommitting = new Set<Prerequisite>();
  #closed = false;
  readonly #opening: Prerequisite;

  constructor(readonly backend: Backend) {
    this.#opening = new Prerequisite(() => backend.open());
  }

  ready(): Promise<void> | undefined {
    if (this.#closed) throw new ClosedError();
    return this.#opening.meet();
  }

  /** Runs work outside any transaction. */
  direct<T>(
    suspended: Suspension | undefined,
    writes: boolean,
    work: (session: Session) => Awaitable<T>,
  ): Awaitable<T> {
    if (suspended) this.assertAvailable(suspended, writes);
    const opening = this.ready();
    return opening ? opening.then(() => work(this.backend.direct)) : work(this.backend.direct);
  }

  begin(options: BeginOptions): Awaitable<StoreTransaction> {
    const waiting = this.ready() ?? (options.readOnly ? undefined : meetAll(this.beforeWriting));
    if (waiting) return waiting.then(() => this.begin(options));
    const begun = this.backend.begin(options);
    // A shared commit has no later moment at which to wait for what came up in the meantime.
    return options.shared && isPromise(begun)
      ? begun.then((tx) => this.#whenCommittable(tx))
      : begun;
  }

  /** Runs the library's own writes in a transaction that no unit shares. */
  async atomically<T>(work: (session: Session) => Promise<T>): Promise<T> {
    await this.ready();
    const tx = await this.backend.begin({ isolation: 'read committed', housekeeping: true });
    let result: T;
    try {
      result = await work(tx.session);
    } catch (error) {
      return rollBackAndThrow(tx, error);
    }
    return andThen(tx.commit(), () => result);
  }

  assertAvailable(suspended: Suspension | undefined, writes: boolean): void {
    const holders = waitingScopes(suspended).filter(({ tx }) => tx.holdsConnection);
    if (writes && this.backend.singleWriter && holders.some(({ tx }) => !tx.readOnly)) {
      throw wouldDeadlock("the database's only write lock");
    }
    if (holders.length >= this.backend.connections)
      throw wouldDeadlock("the pool's last connection");
  }

  assertUnlocked(suspended: Suspension | undefined, lock: string): void {
    if (waitingScopes(suspended).some(({ tx }) => tx.locks?.has(lock))) {
      throw wouldDeadlock(`the lock on ${JSON.stringify(lock.replace('\0', ' '))}`);
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.backend.close();
  }

  #whenCommittable(tx: StoreTransaction): Awaitable<StoreTransaction> {
    return (
      meetAll(this.beforeCommitting, tx.session)?.then(
        () => tx,
        (error: unknown) => rollBackAndThrow(tx, error),
      ) ?? tx
    );
  }
}

export function meetAll(steps: Set<Prerequisite>, session?: Session): Promise<unknown> | undefined {
  if (steps.size === 0) return undefined;
  for (const step of steps) if (step.done) steps.delete(step);
  return steps.size > 0
    ? Promise.all([...steps].map(async (step) => step.meet(session)))
    : undefined;
}

function wouldDeadlock(what: string): WouldDeadlockError {
  return new WouldDeadlockError(
    `This work needs ${what}, which is held by a unit that is waiting for it. ` +
      'Join that unit, or do the work before it or in uow.afterCommit().',
  );
}
