import type { Awaitable } from '../../support/async.js';

export interface Claim {
  readonly name: string;
  readonly owner: string;
  readonly limit: number;
  /** What to give of each row, starting with its key. */
  readonly columns: string;
  /** The condition for the jobs that may be taken, given the placeholder of their name. */
  readonly due: (name: string) => string;
}

/** Writes that pass over locked rows. Each gets a WHERE clause, whose values are bound first. */
export interface UnlessLocked {
  update(where: string, assignments: string): string;
  delete(where: string): string;
}

/** A JSON array of `[name, recurring, after]` as a table, and the SQL for the values of a row. */
export interface QueueList {
  /** @param json A placeholder. */
  table(json: string): string;
  /** How a name is written in the JSON, if not as it is. */
  encode?(name: string): string;
  readonly place: string;
  readonly name: string;
  readonly recurring: string;
  readonly after: string;
  /** Set where a search for each row follows its index by itself, and would sort if told to. */
  readonly inIndexOrder?: boolean;
}

/** What differs between SQL databases in the statements on jobs. */
export interface JobSyntax<Client> {
  /** The table, as it is searched by name. */
  readonly table: string;
  /** Goes between an INSERT and the assignments for a key that is taken. */
  readonly onConflict: string;
  /** In those, the value that was to be inserted. */
  readonly incoming: (column: string) => string;
  /** An id with the first `ID_ORDER_LENGTH` characters of one, and the rest of another. */
  readonly spliceIds: (first: string, rest: string) => string;
  readonly queues: QueueList;
  /** Left out where there are no locks on rows. */
  readonly unlessLocked?: UnlessLocked;
  /** Sets `owner`, and `cancelled` to 0. */
  take(client: Client, claim: Claim): Awaitable<unknown[][]>;
}

export const STANDARD_JOB_SYNTAX = {
  table: 'aftercommit_jobs',
  onConflict: 'on conflict ("key", name) do update set',
  incoming: (column: string): string => `excluded.${column}`,
};
