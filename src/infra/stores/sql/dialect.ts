import type { AppTables } from '../app-tables.js';
import type { Awaitable } from '../../support/async.js';
import type { AppendConflict, Router, Session, StreamRow } from '../port.js';
import type { EventRow } from '../records.js';
import type { DrizzleOptions } from './drizzle-options.js';
import type { JobSyntax } from './job-syntax.js';

/** Runs driver calls on some connection, and translates what they throw. */
export interface Link<Client> {
  /** Whether work that fails on it is tried again, so that no caller sees a passing fault. */
  readonly canRepeat?: boolean;
  use<T>(writes: boolean, work: (client: Client) => Awaitable<T>): Awaitable<T>;
}

/** What differs between SQL databases, apart from connections and transactions. */
export interface Dialect<Client, Db = unknown> {
  quote(identifier: string): string;
  /** `index` counts from 1. */
  placeholder(index: number): string;
  /** A query that gives the database's clock in epoch milliseconds. */
  readonly clock: string;
  /** A JSON column as text, where it is not text already. */
  asText?(column: string): string;
  /** The condition that a text holds another, byte for byte. */
  contains(text: string, part: string): string;
  /** What stands for ON CONFLICT DO NOTHING, given any column of the table. */
  unlessTaken?(column: string): string;
  /** How a DELETE with conditions on these columns begins, where `delete from` will not do. */
  deleteFrom?(table: string, columns: readonly string[]): string | undefined;
  rows(client: Client, sql: string, params: readonly unknown[]): Awaitable<unknown[][]>;
  /** Gives the number of rows that matched. */
  run(client: Client, sql: string, params: readonly unknown[]): Awaitable<number>;
  readStream(
    client: Client,
    type: string,
    id: string,
    afterVersion: number,
    limit: number,
  ): Awaitable<StreamRow[]>;
  /** Whole streams, one after the other, up to `limit` rows in all. */
  readStreams(
    client: Client,
    type: string,
    ids: readonly string[],
    limit: number,
  ): Awaitable<[id: string, row: StreamRow][]>;
  /**
   * A quicker way than `rows` to a page of the log. It gives nothing where it cannot be taken.
   * @param payloads What to select for `data` and `metadata`.
   */
  readonly readSmallEvents?: (
    client: Client,
    payloads: string,
    source: string,
    params: readonly unknown[],
  ) => EventRow[] | undefined;
  append(client: Client, events: readonly EventRow[]): Awaitable<AppendConflict | undefined>;
  lockStream(session: Session, link: Link<Client>, type: string, id: string): Awaitable<void>;
  createDb(router: Router): Db;
  readonly jobs: JobSyntax<Client>;
  readonly tables: (link: Link<Client>) => AppTables;
}

export interface SqlStoreOptions<Schema> extends DrizzleOptions<Schema> {
  /** False leaves creating and upgrading the library's tables to the application. */
  readonly migrate?: boolean;
  /** Milliseconds to wait for a lock or a connection. Default 10,000. */
  readonly lockTimeout?: number;
}
