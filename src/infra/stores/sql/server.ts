import type { Awaitable } from '../../support/async.js';
import type { BeginOptions, Health } from '../port.js';
import type { EventRow } from '../records.js';
import type { Dialect } from './dialect.js';

/** A driver's own pool. */
export interface DriverPool<Client> {
  readonly size: number;
  /** Whether it is the application's. */
  readonly borrowed: boolean;
  /** Whether a connection may stay with us between uses: not if others borrow, or it resets them. */
  readonly mayKeep: boolean;
  acquire(): Promise<Client>;
  /** Gives a function that hangs up those now being opened, if they still are by then. */
  markOpening(): () => void;
  /** Sets a connection up for its first use; nothing if it has had that. */
  prepare(client: Client): Promise<void> | undefined;
  release(client: Client, discard: boolean): void;
  /** Ends the pool if it is ours. */
  end(): Promise<void>;
}

/** A failed statement: what its caller is told, and what it means for the connection. */
export interface Fault {
  readonly error: unknown;
  /**
   * After `spent` and `readOnly` the statement is known to have failed, but the connection is of no
   * more use. After `lost`, nobody knows what became of the statement.
   */
  readonly connection: 'sound' | 'spent' | 'readOnly' | 'lost';
}

/** The transaction that a statement failed in. */
export interface FailedIn {
  readonly readOnly: boolean;
  /** Its innermost savepoint. */
  readonly savepoint: string | undefined;
}

/** What a database server's store provides on top of its dialect. */
export interface ServerDialect<Client, Db = unknown> extends Dialect<Client, Db> {
  /** For a failure to get a connection. */
  translate(error: unknown): unknown;
  /** For a failed statement. It may ask the server, and never throws. */
  diagnose(client: Client, cause: unknown, transaction: FailedIn | undefined): Awaitable<Fault>;
  /** Runs a statement without parameters. */
  command(client: Client, sql: string): Promise<unknown>;
  begin(client: Client, options: BeginOptions): Promise<void>;
  /** Lets BEGIN go with the first statement, which then fails if it does. False if it cannot. */
  beginWithNext?(client: Client, options: BeginOptions): boolean;
  commit(client: Client): Promise<void>;
  healthAfterError(client: Client): Awaitable<Health>;
  /** Appends in one autocommitted statement that waits for no lock; nothing if they do not fit. */
  appendAtOnce(client: Client, events: readonly EventRow[]): Promise<unknown> | undefined;
  /** Lets the events go with the COMMIT that follows, which then fails if they do. False if it cannot. */
  appendWithCommit?(client: Client, events: readonly EventRow[]): boolean;
  /** Undoes what would outlive the transaction on this connection; nothing if there is none. */
  tidy(client: Client): Promise<unknown> | undefined;
  /** Stops `target`'s running statement, from another connection. */
  cancel(client: Client, target: Client): Promise<unknown>;
}
