import type { AppTables } from './app-tables.js';
import type { JobTable } from './job-table.js';
import type { Awaitable } from '../support/async.js';
import type { Party } from '../support/fair-queue.js';
import type {
  EventRow,
  EventSize,
  Fact,
  HeldTally,
  Mention,
  NewEvent,
  RecordKind,
  Records,
  Selection,
  Tally,
  Where,
} from './records.js';
import type { Isolation, TransactionInfo } from './transaction-settings.js';

/** One unit of work's connection to a database. Every failure is already translated. */
export interface Backend<Db = unknown> {
  /** Whether one writing transaction shuts out every other. */
  readonly singleWriter: boolean;
  /** How many transactions can be open at once. */
  readonly connections: number;
  readonly lockTimeout: number;
  /** Sees committed data only, and commits each call. */
  readonly direct: Session;
  /** The same for background work, which waits for a connection in its own turn. */
  directFor?(party: Party): Session;
  /** The same, for housekeeping that must go on while units hold every connection. */
  readonly control: Session;
  /** The application's step at the start of each transaction. */
  readonly onBegin: ((db: Db, info: TransactionInfo) => unknown) | undefined;

  /**
   * Connects and migrates. It may be called again.
   * @param insist Fails if the tables of later features are refused, rather than go on without them.
   */
  open(insist?: boolean): Promise<void>;
  createDb(router: Router): Db;
  begin(options: BeginOptions): Awaitable<StoreTransaction>;
  /** Gives committed events their positions, a bounded number a call. */
  head(request?: HeadRequest): Awaitable<LogHead>;
  /**
   * The open transactions that may be between their looks at `removals` and at the events, for an
   * aggregate that they add. Only a store whose locking reads miss an uncommitted insert has it.
   */
  readonly adders?: () => Promise<string[]>;
  /** Tells other processes that events or jobs were committed. */
  announce?(): void;
  /** Calls back when another process announces. Returns the function that stops it. */
  listen?(wake: () => void): () => void;
  /**
   * The same after each commit that changes a job. Only a store that no other process can open has
   * it, so there jobs need no polling, and their owners cannot die.
   */
  watchJobs?(wake: () => void): () => void;
  close(): Promise<void>;
}

/** All but `landmark` only lets a store save work, and may be ignored. */
export interface HeadRequest {
  /** Asks for `idAtLandmark`. */
  readonly landmark?: number | undefined;
  /** Events were committed just now, so there is no need to look before giving positions. */
  readonly expectsEvents?: boolean;
  /** A commit that many others have overtaken may be left for a later call to find. */
  readonly shallow?: boolean;
  /** Asks for `types`. */
  readonly typesAfter?: number | undefined;
}

export interface LogHead {
  /** Every position up to this one is taken and visible. */
  readonly position: number;
  /** Of the event at `position`, if there is one. */
  readonly id?: string | undefined;
  /** Of the event at the position that was asked for, as read together with `id` or after it. */
  readonly idAtLandmark?: string | undefined;
  /** False if an event committed before the call still has no position. */
  readonly complete: boolean;
  /** The stored types of the events from `typesAfter` to `position`. */
  readonly types?: readonly string[] | undefined;
}

export interface BeginOptions {
  readonly isolation?: Isolation | undefined;
  readonly readOnly?: boolean;
  /** It serves several units, so it fails with `LockTimeoutError` rather than wait for a row. */
  readonly shared?: boolean;
  /** Drizzle's settings of these names, for the database that has them. */
  readonly withConsistentSnapshot?: boolean | undefined;
  readonly deferrable?: boolean | undefined;
  readonly snapshot?: string | undefined;
  /** It runs only the library's own short statements, so each has a deadline. */
  readonly housekeeping?: boolean;
  /** It takes a connection of `Backend.control`, and so does not queue behind units. */
  readonly control?: boolean;
  /** The background work that it is for, which waits for a connection in its own turn. */
  readonly party?: Party | undefined;
}

/**
 * What a failed statement left of the transaction: `failed` lasts until a rollback to a
 * savepoint, and `aborted` for good.
 */
export type Health = 'ok' | 'failed' | 'aborted';

/** An open transaction, used by one caller at a time. Each way to end it frees its connection. */
export interface StoreTransaction {
  readonly session: Session;
  readonly health: Health;
  /**
   * Set when the answer to its COMMIT is lost on the way. It resolves to true once that COMMIT has
   * either taken effect or never can, and to false if the store has no means to bring that about.
   */
  readonly sessionEnded?: Promise<boolean> | undefined;
  savepoint(name: string): Awaitable<void>;
  release(name: string): Awaitable<void>;
  /** Undoes the savepoint's work and discards it. */
  rollbackTo(name: string): Awaitable<void>;
  /** Throws `CommitOutcomeUnknownError`, or else what it throws means "rolled back". */
  commit(): Awaitable<void>;
  /** Appends and commits, as cheaply as the store can. It throws as `commit` does. */
  commitEvents(events: readonly NewEvent[]): Awaitable<void>;
  /** Throws only to report: the connection is then discarded, which rolls back too. */
  rollback(): Awaitable<void>;
  /** Stops the running statement; with `force`, by dropping the connection. */
  cancel?(force: boolean): Promise<void>;
}

/** What it takes to replay an event, and to append another after it. */
export type StreamRow = readonly [
  type: string,
  schemaVersion: number,
  data: string,
  version: number,
  id: string,
];

export interface AppendConflict {
  readonly event: EventRow;
  readonly actualVersion: number;
}

export interface Provided {
  /**
   * No row matches unless all of these facts hold, as the same statement sees them. The facts of an
   * update must be about other tables than the one that it changes.
   */
  readonly provided: readonly Fact[];
}

export interface Session {
  readStream(type: string, id: string, afterVersion: number, limit: number): Awaitable<StreamRow[]>;
  /** In a transaction only. After a conflict, some of the events may be written. */
  append(events: readonly NewEvent[]): Awaitable<AppendConflict | undefined>;
  /** In a transaction only. Makes other appends to the stream wait until it ends. */
  lockStream(type: string, id: string): Awaitable<void>;

  select<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    selection?: Selection<Records[K]>,
  ): Awaitable<Records[K][]>;
  count<K extends RecordKind>(kind: K, where: Where<Records[K]>, how?: Provided): Awaitable<number>;
  /** With `unlessTaken`, a row whose key is there already is left out. Not for events. */
  insert<K extends RecordKind>(
    kind: K,
    rows: readonly Records[K][],
    how?: 'unlessTaken',
  ): Awaitable<void>;
  /**
   * Gives the number of rows that matched. With `unlessLocked`, rows that another transaction is
   * writing are left out, not waited for. That is only for jobs, found by `key` and `name`.
   */
  update<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    set: Partial<Records[K]>,
    how?: 'unlessLocked' | Provided,
  ): Awaitable<number>;
  delete<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    how?: 'unlessLocked',
  ): Awaitable<number>;
  /** In the order of the log. */
  sizes(where: Where<EventRow>): Awaitable<EventSize[]>;
  /** In the order of the log, with their metadata and without their data. */
  mentions(where: Where<EventRow>): Awaitable<Mention[]>;
  /** One answer for each condition, from few queries. */
  tally(conditions: readonly Where<EventRow>[]): Awaitable<Tally[]>;
  /** @param limit Counts no more events than this, whichever they are. */
  tallyHeld(subscription: string | undefined, limit?: number): Awaitable<HeldTally[]>;
  /** The database's clock, in epoch milliseconds. */
  now(): Awaitable<number>;

  readonly jobs: JobTable;
  readonly tables: AppTables;
  /** Whether a load should now wait for others to share its queries. It is always right not to. */
  readonly sharesLoads?: boolean;
  /** Runs one statement on the driver's own connection, whose type only the store knows. */
  native<T>(writes: boolean, work: (client: never) => Awaitable<T>): Awaitable<T>;
}

/** How a store's Drizzle database reaches the transaction of whoever is calling it. */
export interface Router {
  /** @param sets Whether the statement may change a setting of the session. */
  statement<T>(
    writes: boolean,
    work: (session: Session) => Awaitable<T>,
    sets?: boolean,
  ): Awaitable<T>;
  /** `work` gets a router that finds this transaction from wherever it is called. */
  transaction<T>(work: (inner: Router) => T | PromiseLike<T>, options: BeginOptions): Promise<T>;
}
