import type { Awaitable } from '../../support/async.js';
import type { BeginOptions, Health } from '../port.js';
import type { EventRow } from '../records.js';
import type { Dialect } from './dialect.js';

/** A driver's own pool. */
export interface DriverPool<Client> {
  readonly size: number;
  /** Whether a connection may stay with us between uses: not if others borrow, or it resets them. */
  readonly mayKeep: boolean;
  acquire(): Promise<Client>;
  release(client: Client, discard: boolean): void;
  /** Ends the pool if it is ours. */
  end(): Promise<void>;
}

/** What a database server's store provides on top of its dialect. */
export interface ServerDialect<Client, Db = unknown> extends Dialect<Client, Db> {
  translate(error: unknown): unknown;
  /** Whether the driver has reported the connection dead. */
  isBroken(client: Client): boolean;
  /** Runs a statement without parameters. */
  command(client: Client, sql: string): Promise<unknown>;
  begin(client: Client, options: BeginOptions): Promise<void>;
  commit(client: Client): Promise<void>;
  healthAfterError(client: Client): Awaitable<Health>;
  /** What the server last said; nothing if the driver does not tell. */
  inTransaction(client: Client): boolean | undefined;
  /** Appends in one autocommitted statement that waits for no lock; nothing if they do not fit. */
  appendAtOnce(client: Client, events: readonly EventRow[]): Promise<unknown> | undefined;
  /** Undoes what would outlive the transaction on this connection; nothing if there is none. */
  tidy(client: Client): Promise<unknown> | undefined;
  /** Stops `target`'s running statement, from another connection. */
  cancel(client: Client, target: Client): Promise<unknown>;
}
