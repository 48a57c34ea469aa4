import type { Column } from 'drizzle-orm';
import type { Cell } from '../app-tables.js';
import { ServerConnection } from '../sql/server-connection.js';

export type Scalar = string | number | bigint | boolean | null;

export interface Answer {
  /** Of several statements, all their rows, one after the other. */
  readonly rows: unknown[][];
  readonly rowCount: number | null;
  readonly command: string | null;
}

/** A statement that gives no rows, and that fails if it does not do its work. */
export interface Deferred {
  readonly text: string;
  /** With one, it stays prepared. No ordinary query may have the same. */
  readonly name?: string | undefined;
  readonly values?: readonly (Scalar | readonly Scalar[])[];
}

/** What a column is in the database, whatever the Drizzle schema declares. */
export interface ColumnType {
  readonly oid: number;
  /** The same, with domains resolved. */
  readonly base: number;
  /**
   * Whether `unnest` gives back the values of a list with commas. It would flatten arrays and take
   * composite values apart, and some types, such as `geometry` and `box`, have another delimiter.
   */
  readonly fitsList: boolean;
}

export const JSON_TYPES = new Set<number | undefined>([114, 3802]);

/** Drizzle's columns parse these themselves: times, intervals, and arrays of those and of decimals. */
export const LEFT_AS_TEXT = new Set([1082, 1114, 1184, 1186, 1115, 1182, 1185, 1187, 1231]);

/** A connection to PostgreSQL, on any driver. */
export abstract class Client extends ServerConnection {
  /** `I` is idle, `T` in a transaction, and `E` in one that has failed. */
  status: string | undefined;
  /** The last error of a deferred statement. The query that it went with did not run. */
  failureAhead: unknown;

  abstract get processId(): number | undefined;

  get inTransaction(): boolean | undefined {
    return this.status === undefined ? undefined : this.status !== 'I';
  }

  /**
   * Gives every value as text, whatever parsers the application has installed.
   * @param name With one, the statement stays prepared.
   */
  abstract query(text: string, values?: readonly unknown[], name?: string): Promise<Answer>;

  /** As `query`, with the values that Drizzle's columns expect of this driver. */
  abstract queryCells(text: string, values: readonly unknown[], name?: string): Promise<Answer>;

  /** What `queryCells` takes for a cell of this column, where the driver would go by its type. */
  serialize(_column: Column, _type: ColumnType, cell: Cell): Cell {
    return cell;
  }

  /** For a statement that has no parameters and gives no rows. */
  command(text: string): Promise<Pick<Answer, 'command'>> {
    return this.query(text);
  }

  /** Brings `status` up to date after an error. */
  abstract settle(): Promise<unknown>;

  /** Lets statements go with the next query, which fails if one of them does. False if it cannot. */
  abstract defer(...statements: Deferred[]): boolean;

  abstract dropDeferred(): void;

  /** Notes a setting that the server has announced. */
  protected heard(setting: string, value: unknown): void {
    if (setting === 'default_transaction_read_only' && value === 'on') this.wasReadOnly = true;
  }
}

/** Only the driver knows how to send any other value. */
export function canDefer(value: unknown): value is Scalar | Scalar[] {
  return Array.isArray(value) ? value.every(isScalar) : isScalar(value);
}

function isScalar(value: unknown): value is Scalar {
  return value === null || (typeof value !== 'object' && value !== undefined);
}
