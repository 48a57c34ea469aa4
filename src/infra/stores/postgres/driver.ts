import type { DriverPool } from '../sql/server.js';
import type { Client } from './client.js';

/** What a PostgreSQL driver provides. All the SQL is the dialect's. */
export interface Driver<C extends Client> {
  /** Whether statements may stay prepared, and settings last, on a connection. */
  readonly hasSessions: boolean;
  /** @param prepare Runs once for each connection, before its first use. */
  pool(purpose: 'units' | 'housekeeping', prepare: Prepare<C>): DriverPool<C>;
  /** Starts to connect, with the pools' settings. */
  open(listener?: Listener): LoneConnection;
  readonly drizzle: DrizzleDriver<C>;
}

export type Prepare<C> = (client: C) => Promise<void>;

/** A connection that is in no pool. */
export interface LoneConnection {
  /** Gives every value as text. */
  rows(sql: string): Promise<unknown[][]>;
  close(): void;
}

export interface Listener {
  notified(payload: string | undefined): void;
  lost(): void;
}

/** Runs `work`, which sends `sql`, on the connection that the statement belongs on. */
export type Route<C> = (sql: string, work: (client: C) => Promise<unknown>) => Promise<unknown>;

/** Drizzle's own driver, on stand-ins for the driver's client. */
export interface DrizzleDriver<C> {
  /** Whether cells must go through the client's `serialize`. */
  readonly serializes?: boolean;
  database(config: object, client?: object): object;
  readonly Transaction: new (dialect: never, session: never, schema: never) => object;
  /** The client that Drizzle calls, and the one that the application gets as `$client`. */
  clientsOn(route: Route<C>): { forDrizzle: object; forApplication: object };
}
