export type CompletionStatus = 'committed' | 'rolledBack' | 'unknown';

/** Callbacks on the life of the current transaction. Each may be async; they run one at a time. */
export interface Synchronization {
  /** Lower runs first; none runs last; ties run in the order registered. */
  readonly order?: number | undefined;
  /** Before a unit that sets this transaction aside. A throw fails that unit before it starts. */
  suspend?(): unknown;
  /** After that unit. A throw goes to `onError`. */
  resume?(): unknown;
  /** On `uow.flush()`, before the aggregates are written. A throw goes to its caller. */
  flush?(): unknown;
  /** At the start of a nested unit; `savepoint` identifies it. A throw fails that unit. */
  savepoint?(savepoint: object): unknown;
  /** Before that nested unit is rolled back. A throw goes to `onError`. */
  savepointRollback?(savepoint: object): unknown;
  /** Inside the transaction, if a commit is still possible. A throw rolls it back. */
  beforeCommit?(readOnly: boolean): unknown;
  /** Inside the transaction, before either outcome. A throw goes to `onError`. */
  beforeCompletion?(): unknown;
  /** Outside any transaction. After a throw the rest still run; `run` throws `PostCommitError`. */
  afterCommit?(): unknown;
  /** Outside any transaction, last, exactly once. A throw goes to `onError`. */
  afterCompletion?(status: CompletionStatus): unknown;
}

export type Callback = Exclude<keyof Synchronization, 'order'>;

export const CALLBACKS: readonly Callback[] = [
  'suspend',
  'resume',
  'flush',
  'savepoint',
  'savepointRollback',
  'beforeCommit',
  'beforeCompletion',
  'afterCommit',
  'afterCompletion',
];

export function byOrder<T extends Pick<Synchronization, 'order'>>(a: T, b: T): number {
  if (a.order === b.order) return 0;
  if (a.order === undefined || b.order === undefined) return a.order === undefined ? 1 : -1;
  return a.order < b.order ? -1 : 1;
}
