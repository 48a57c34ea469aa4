import type { AggregateRoot, EventOf } from './aggregate-root.js';
import type { RecordedEvent } from './event.js';

export interface LoadOptions {
  /** Throws `ConcurrencyError` unless the aggregate has this version. */
  readonly expectedVersion?: number | undefined;
  /** Makes other writers of the aggregate wait until this transaction ends. */
  readonly lock?: boolean | undefined;
}

/** The aggregates of one class. What a unit loads or adds is saved when it commits. */
export interface Repository<A extends AggregateRoot> {
  add(aggregate: A): void;
  /** Throws `AggregateNotFoundError` if there is none. */
  get(id: string, options?: LoadOptions): Promise<A>;
  find(id: string, options?: LoadOptions): Promise<A | undefined>;
  /** The stored events of an aggregate, oldest first. */
  history(id: string): Promise<RecordedEvent<EventOf<A>>[]>;
}
