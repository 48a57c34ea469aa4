import type { RunResult } from './driver-types.js';

export interface Driver {
  /** Opens a file. It never waits for a lock. */
  (path: string, how?: { fileMustExist: true; readonly: boolean }): Handle;
  /** Whether it reads a text only up to its first NUL. Its connections then have `REFUSE_CUT_TEXT`. */
  readonly cutsText?: boolean;
}

/** The name of an SQL function that throws. */
export const REFUSE_CUT_TEXT = 'aftercommit_refuse_cut_text';

/** The part of better-sqlite3's API that the store uses. Any other driver is made to look like it. */
export interface Handle {
  readonly open: boolean;
  readonly inTransaction: boolean;
  /** The driver's own object, if this is not it. */
  readonly inner?: unknown;
  /** Refuses a text that does not hold exactly one statement. */
  prepare(sql: string): Statement;
  exec(sql: string): unknown;
  /** Throws if a commit would be lost. The first call notes how things should be. */
  assertSound?(): void;
  close(): unknown;
}

export interface Statement {
  /** Nothing if the driver does not tell. */
  readonly readonly?: boolean;
  /** From now on, each row is an array. */
  raw(): Statement;
  /** From now on, each row is its first value. */
  pluck(): Statement;
  /** From now on, each integer is a bigint. */
  safeIntegers(): Statement;
  run(...params: unknown[]): RunResult;
  get(...params: unknown[]): unknown;
  all(...params: unknown[]): unknown[];
}
