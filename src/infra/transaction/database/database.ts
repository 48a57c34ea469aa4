// Chained by hand: SQLite answers at once, and a lone unit would feel a promise at each step.
import { commitAfter, rollBackAndThrow } from '../../stores/ending.js';
import type { Backend, BeginOptions, Session, StoreTransaction } from '../../stores/port.js';
import { andThen, type Awaitable } from '../../support/async.js';
import { ClosedError } from '../../support/errors.js';
import type { Party } from '../../support/fair-queue.js';
import { meetAll, Prerequisite } from './prerequisite.js';
import { SharedCommits } from './shared-commits.js';

/** A second commit in flight keeps a server busy while this process prepares the next. */
const MAX_SERVER_COMMITS_IN_FLIGHT = 2;

/** The way to a backend, which it opens on first use. */
export class Database {
  readonly sharedCommits: SharedCommits;
  /** Steps that new writing transactions wait for. */
  readonly beforeWriting = new Set<Prerequisite>();
  /** Steps that the commits of running transactions wait for. They must not need a lock. */
  readonly beforeCommitting = new Set<Prerequisite>();
  #closed = false;
  readonly #opening: Prerequisite;

  constructor(readonly backend: Backend) {
    this.#opening = new Prerequisite(() => backend.open());
    const maxInFlight = backend.singleWriter ? 1 : MAX_SERVER_COMMITS_IN_FLIGHT;
    this.sharedCommits = new SharedCommits(
      { backend, begin: () => this.#beginShared() },
      maxInFlight,
    );
  }

  ready(): Promise<void> | undefined {
    if (this.#closed) throw new ClosedError();
    return this.#opening.meet();
  }

  /** Runs work outside any transaction. */
  direct<T>(work: (session: Session) => Awaitable<T>, party?: Party): Awaitable<T> {
    const opening = this.ready();
    const session = (party && this.backend.directFor?.(party)) ?? this.backend.direct;
    return opening ? opening.then(() => work(session)) : work(session);
  }

  begin(options: BeginOptions): Awaitable<StoreTransaction> {
    const waiting = this.ready() ?? (options.readOnly ? undefined : meetAll(this.beforeWriting));
    return waiting ? waiting.then(() => this.begin(options)) : this.backend.begin(options);
  }

  /** Runs the library's own writes in a transaction that no unit shares. */
  async atomically<T>(work: (session: Session) => Promise<T>): Promise<T> {
    await this.ready();
    const tx = await this.backend.begin({ isolation: 'read committed', housekeeping: true });
    return commitAfter(tx, work);
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.backend.close();
  }

  /** A shared commit has no later moment at which to wait for what came up while it began. */
  #beginShared(): Awaitable<StoreTransaction> {
    return andThen(this.begin({ shared: true }), (tx) =>
      this.beforeCommitting.size > 0 ? this.#readyToCommit(tx) : tx,
    );
  }

  async #readyToCommit(tx: StoreTransaction): Promise<StoreTransaction> {
    try {
      await meetAll(this.beforeCommitting, tx.session);
    } catch (error) {
      return rollBackAndThrow(tx, error);
    }
    return tx;
  }
}
