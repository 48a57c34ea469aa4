import type { Emitter } from 'mitt';
import type { AggregateClass, AggregateRoot, EventOf } from '../../domain/aggregate-root.js';
import type { DomainEvent, RecordedBy, RecordedEvent } from '../../domain/event.js';
import type {
  AllStored,
  EventSourcedAggregate,
  EventSourcedClass,
} from '../../domain/event-sourced-aggregate.js';
import type { WaitOptions } from '../delivery/waiting.js';
import type { Handler, HandlerOptions } from '../dispatch/handlers.js';
import type { Telemetry } from '../events/instruments.js';
import type { PruneOptions } from '../retention/types.js';
import type { Store } from '../stores/store.js';
import type { LogEntry, ReadLogOptions } from '../log/read-log.js';
import type {
  ProjectionOptions,
  SubscribeOptions,
  Subscription,
  SubscriptionHandler,
  Subscriptions,
} from '../subscriptions/types.js';
import type { ErrorListener, LifecycleEvents } from '../transaction/callbacks/reporter.js';
import type { ResourceDefinition } from './resource.js';
import type { RunOptions } from '../transaction/state/run-options.js';
import type { Synchronization } from '../transaction/callbacks/synchronization.js';
import type { TransactionalDecorator } from './decorator.js';
import type { DrainResult } from './drain.js';
import type { EventSourcedRepository } from './repositories/event-sourced-repository.js';
import type { MappedRepository } from './repositories/mapped-repository.js';
import type { Mapping } from '../mapping/mapping.js';
import type { SnapshotOptions } from './repositories/snapshots.js';

export interface UnitOfWorkOptions<Db, Class extends AggregateClass> {
  readonly store: Store<Db>;
  /** Gives handlers their types, and stored events their codecs and upcasters. */
  readonly aggregates?: readonly Class[];
  /** Gets the errors that have no caller to go to. Default: the console. */
  readonly onError?: ErrorListener;
  /** Options for every unit that does not share a running transaction. */
  readonly defaults?: Omit<RunOptions, 'idempotencyKey'>;
  /** From `aftercommit/otel`. */
  readonly telemetry?: Telemetry;
}

/** The events of some aggregate classes; any event if there are none. */
export type EventsOf<Class extends AggregateClass> = [Class] extends [never]
  ? DomainEvent
  : Class extends unknown
    ? EventOf<Class['prototype']> & RecordedBy<Class['type']>
    : never;

/** The members of an event union that have one of these types. */
export type EventNamed<E extends DomainEvent, Type extends string> = E extends DomainEvent
  ? [Type & E['type']] extends [never]
    ? never
    : E
  : never;

/** Transactions, repositories and event delivery over one store. */
export interface UnitOfWork<
  E extends DomainEvent = DomainEvent,
  Db = unknown,
> extends AsyncDisposable {
  /** A Drizzle database that joins the caller's transaction, and otherwise autocommits. */
  readonly db: Db;
  readonly inTransaction: boolean;
  /** Emits `begin`, `commit`, `rollback`, `retry`, `parked` and `jobParked`. A listener's throw goes to `onError`. */
  readonly lifecycle: Emitter<LifecycleEvents>;
  /** Every subscription and projection in the database, whether or not it runs here. */
  readonly subscriptions: Subscriptions;

  /** Runs `fn` in a transaction that follows `await`. A throw rolls it back and is rethrown. */
  run<T>(fn: () => T | PromiseLike<T>, options?: RunOptions): Promise<T>;
  /** Makes each call of `fn` a unit. */
  wrap<This, Args extends unknown[], T>(
    fn: (this: This, ...args: Args) => T | PromiseLike<T>,
    options?: RunOptions,
  ): (this: This, ...args: Args) => Promise<T>;
  /** Makes each call of a method a unit. */
  transactional(options?: RunOptions): TransactionalDecorator;
  /** From a transaction's or savepoint's owner, rolls it back quietly; from a joined unit, dooms it. */
  setRollbackOnly(): void;
  /** Runs the `flush` callbacks and writes the tracked aggregates, without committing. */
  flush(): Promise<void>;

  /** No class fits this one. It is here for what the compiler says when `mapping` is left out. */
  repository(
    Class: 'A class that is not event-sourced needs a mapping: repository(Class, { mapping })',
  ): never;
  repository<A extends EventSourcedAggregate, Events = unknown>(
    Class: EventSourcedClass<A> & { readonly events?: Events & NoInfer<AllStored<Events>> },
    options?: { readonly snapshots?: SnapshotOptions },
  ): EventSourcedRepository<A>;
  repository<A extends AggregateRoot, Root = Record<string, unknown>>(
    Class: AggregateClass<A>,
    options: { readonly mapping: Mapping<A, Root> },
  ): MappedRepository<A, Root>;

  /** Adds callbacks to the current transaction. Throws `TransactionStateError` if there is none. */
  register(synchronization: Synchronization): void;
  /** Runs `fn` after the current transaction commits, or now if there is none. */
  afterCommit(fn: () => unknown): void;
  /** Defines something that each transaction has its own of. Returns the function that gets it. */
  resource<R>(definition: ResourceDefinition<R>): () => R;

  /** Handles events in this process, at most once. Returns the function that unsubscribes. */
  on(type: '*', handler: Handler<RecordedEvent<E>>, options?: HandlerOptions): () => void;
  on<Type extends E['type']>(
    types: Type | readonly Type[],
    handler: Handler<RecordedEvent<EventNamed<E, Type>>>,
    options?: HandlerOptions,
  ): () => void;
  /** Handles events from the log, at least once, in version order for each aggregate. */
  subscribe<Type extends E['type'] = E['type']>(
    name: string,
    handler: SubscriptionHandler<RecordedEvent<EventNamed<E, NoInfer<Type>>>>,
    options: SubscribeOptions<Type>,
  ): Subscription;
  /** Keeps a read model: from the beginning, in log order, with its `db` writes made exactly once. */
  projection<Type extends E['type'] = E['type']>(
    name: string,
    handler: SubscriptionHandler<RecordedEvent<EventNamed<E, NoInfer<Type>>>>,
    options?: ProjectionOptions<Type>,
  ): Subscription;
  /** Reads the committed log in order, in flat memory. */
  readLog(options?: ReadLogOptions): AsyncIterable<LogEntry<RecordedEvent<E>>>;
  /** Deletes the events recorded before a time that no subscription is owed. Gives their number. */
  pruneEvents(before: Date, options: PruneOptions): Promise<number>;
  /** Deletes the idempotency keys stored before a time. Gives their number. */
  pruneIdempotencyKeys(before: Date): Promise<number>;

  /** Connects and brings the library's tables up to date, which otherwise happens on first use. */
  ready(): Promise<void>;
  /** Resolves when background handlers are done. */
  idle(): Promise<void>;
  /** Resolves when this process's subscriptions, projections and jobs have done all that is due. */
  drain(options?: WaitOptions): Promise<DrainResult>;
  /** Refuses new work, gives running work `timeout` ms (default 5,000) to finish, and disconnects. */
  close(options?: { readonly timeout?: number }): Promise<void>;
}
