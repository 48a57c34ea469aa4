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

/** What differs between SQL databases in the statements on jobs. */
export interface JobSyntax<Client> {
  /** The table, as it is searched by name. */
  readonly table: string;
  /** Goes between an INSERT and the assignments for a key that is taken. */
  readonly onConflict: string;
  /** In those, the value that was to be inserted. */
  readonly incoming: (column: string) => string;
  /** Sets `owner`, and `cancelled` to 0. */
  take(client: Client, claim: Claim): Awaitable<unknown[][]>;
}

export const STANDARD_JOB_SYNTAX = {
  table: 'aftercommit_jobs',
  onConflict: 'on conflict ("key", name) do update set',
  incoming: (column: string): string => `excluded.${column}`,
};
