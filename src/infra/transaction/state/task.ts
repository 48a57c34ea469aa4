/** An outermost piece of work: a unit that nothing encloses, or one call of a background handler. */
export interface Task {
  /** While it is, `close` lets it start more work. */
  running: boolean;
  /** Whether `idle` waits for it. */
  readonly background?: boolean;
  /** The subscription, projection or job whose handler this is. It is its party at the pool. */
  readonly subscriber?: object;
  /** The name of the projection whose handler or `reset` this is. */
  readonly projection?: string | undefined;
  /** Aborts when the task is given up. Its units are interrupted, and it can start no more work. */
  readonly signal?: AbortSignal;
}
