import type { RecordedEvent } from '../../domain/event.js';
import type { DeliveryOptions } from '../delivery/policy.js';
import type { WaitOptions } from '../delivery/waiting.js';
import type { Progress, SubscriptionStatus } from '../inspection/types.js';

export interface DeliveryContext {
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts at the `timeout`, or when the subscription stops; a failure after a stop is no attempt. */
  readonly signal: AbortSignal;
}

export type SubscriptionHandler<E = RecordedEvent> = (
  event: E,
  context: DeliveryContext,
) => unknown;

export interface SubscribeOptions<Type extends string = string> extends DeliveryOptions {
  /** Where a name starts the first time it is seen. After that, it goes on from where it was. */
  readonly from: 'beginning' | 'now';
  /** Default: all. */
  readonly types?: readonly Type[];
  /** Runs the handler in a unit that also stores the progress, so its writes happen exactly once. */
  readonly transactional?: boolean;
}

export interface ProjectionOptions<Type extends string = string> extends DeliveryOptions {
  /** Default: all. */
  readonly types?: readonly Type[];
  /** `log` (the default) is one process at a time; `aggregate` shares the work, as `subscribe` does. */
  readonly ordering?: 'log' | 'aggregate';
  /** Raising it runs `reset` and rebuilds, once. A process with a lower one stands by. Default 1. */
  readonly version?: number;
  /** Clears the read model before a rebuild, in the unit that rewinds, within `timeout`. */
  readonly reset?: (context: { readonly signal: AbortSignal }) => unknown;
  /** Reports log positions during the first build and each rebuild: `done` of `total`. */
  readonly onProgress?: (progress: Progress) => unknown;
  /** Builds from the events that are left, though some that it takes have been pruned. */
  readonly allowPruned?: boolean;
}

export interface ReplayOptions {
  /**
   * Clears the read model. It runs in the unit that rewinds, while no process is handling events.
   * Default: a projection's own.
   */
  readonly reset?: () => unknown;
  /** Reports log positions: `done` of `total`. */
  readonly onProgress?: (progress: { readonly done: number; readonly total: number }) => void;
  /** Delivers the events that are left, though some that it takes have been pruned. */
  readonly allowPruned?: boolean;
}

export interface Subscription {
  readonly name: string;
  /**
   * Resolves when all that was committed before the call is handled or parked, by any process.
   * Rejects with `ProjectionStoppedError` if a parked event holds up a projection.
   */
  caughtUp(options?: WaitOptions): Promise<void>;
  status(): Promise<SubscriptionStatus>;
  /** Gives parked events fresh attempts: one by its id, or else all. Returns how many. */
  retryParked(eventId?: string): Promise<number>;
  /** Gives up on a parked event, so that the later events of its aggregate flow again. */
  skipParked(eventId: string): Promise<void>;
  /** Delivers the whole log again, and resolves when it has caught up. */
  replay(options?: ReplayOptions): Promise<void>;
  /** Gives running handlers `timeout` ms (default 5,000), then hands its share to the others. */
  stop(options?: { readonly timeout?: number }): Promise<void>;
}

/** Looks after subscriptions by name, from any process. */
export interface Subscriptions {
  /** Every name in the database, abandoned ones included. */
  status(): Promise<SubscriptionStatus[]>;
  retryParked(name: string, eventId?: string): Promise<number>;
  skipParked(name: string, eventId: string): Promise<void>;
  /** Forgets a subscription that no process is running. */
  delete(name: string): Promise<void>;
}
