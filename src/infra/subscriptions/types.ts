import type { RecordedEvent } from '../../domain/event.js';

export interface DeliveryContext {
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts when the subscription stops. A handler that then fails uses up no attempt. */
  readonly signal: AbortSignal;
}

export type SubscriptionHandler<E = RecordedEvent> = (
  event: E,
  context: DeliveryContext,
) => unknown;

export interface SubscribeOptions<Type extends string = string> {
  /** Where a name starts the first time it is seen. After that, it goes on from where it was. */
  readonly from: 'beginning' | 'now';
  /** Default: all. */
  readonly types?: readonly Type[];
  /** Runs the handler in a unit that also stores the progress, so its writes happen exactly once. */
  readonly transactional?: boolean;
  readonly retry?: {
    /** Tries in all before the event is parked. Default 10. */
    readonly attempts?: number;
    /** Milliseconds before the second try, doubling up to a minute (default 100); or your own rule. */
    readonly delay?: number | ((failedAttempts: number) => number);
  };
  /** How many aggregates this process handles at once. Default 1. */
  readonly concurrency?: number;
  /** Milliseconds between looks for other processes' commits. Default 100. */
  readonly pollInterval?: number;
  /** Milliseconds of silence after which others take this process's share. Default 10,000. */
  readonly lease?: number;
}

export interface ReplayOptions {
  /** Clears the read model. It runs in the unit that rewinds, while no process is handling events. */
  readonly reset?: () => unknown;
  /** Reports log positions: `done` of `total`. */
  readonly onProgress?: (progress: { readonly done: number; readonly total: number }) => void;
}

export interface ParkedEvent {
  readonly eventId: string;
  readonly type: string;
  readonly aggregateType: string;
  readonly aggregateId: string;
  readonly version: number;
  readonly attempts: number;
  /** The last error, with its stack. */
  readonly error: string;
}

export interface SubscriptionStatus {
  readonly name: string;
  /** Committed events that are not handled yet, parked ones and those behind them included. */
  readonly backlog: number;
  /** The age in milliseconds of the oldest of them; null if there is none. */
  readonly oldestAge: number | null;
  readonly parked: readonly ParkedEvent[];
  /** The live processes, each with its number of partitions. None means that it is not running. */
  readonly owners: readonly { readonly id: string; readonly partitions: number }[];
}

export interface Subscription {
  readonly name: string;
  /** Resolves when all that was committed before the call is handled or parked, by any process. */
  caughtUp(): Promise<void>;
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
