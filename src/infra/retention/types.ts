import type { AggregateClass } from '../../domain/aggregate-root.js';

export interface PruneProgress {
  /** Log positions: it has come through `done` of `total`. */
  readonly done: number;
  readonly total: number;
  /** The events deleted so far. */
  readonly pruned: number;
  /** The subscriptions and projections that are still owed an event which is old enough to go. */
  readonly heldBy: readonly string[];
}

export interface PruneOptions {
  /** Whose events go. None of them may be event-sourced. */
  readonly aggregates: readonly AggregateClass[];
  /** Stops it between two batches, with the signal's reason. What is deleted stays deleted. */
  readonly signal?: AbortSignal | undefined;
  /** Called after each batch, and once at least. */
  readonly onProgress?: ((progress: PruneProgress) => void) | undefined;
}
