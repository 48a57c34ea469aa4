export * from './domain/index.js';
export { DISPATCH_ORDER } from './infra/dispatch/dispatcher.js';
export type { HandlerOptions } from './infra/dispatch/handlers.js';
export { DeliveryTimeoutError, HandlerCrashError } from './infra/delivery/errors.js';
export { UnreadableEventError } from './infra/events/errors.js';
export {
  CheckViolationError,
  ClosedError,
  CommitOutcomeUnknownError,
  ConnectionLostError,
  DatabaseError,
  DeadlockError,
  ForeignKeyViolationError,
  LockTimeoutError,
  NotNullViolationError,
  ReadOnlyError,
  SchemaVersionError,
  SerializationError,
  StorageError,
  UniqueViolationError,
} from './infra/support/errors.js';
export type { SubscriptionStatus } from './infra/inspection/types.js';
export type { PruneOptions, PruneProgress } from './infra/retention/types.js';
export type { Store } from './infra/stores/store.js';
export { copyLog } from './infra/log/copy.js';
export { DatabaseWentBackError, PrunedHistoryError } from './infra/log/errors.js';
export { ProjectionStoppedError } from './infra/subscriptions/errors.js';
export type {
  DeliveryContext,
  ProjectionOptions,
  SubscribeOptions,
  Subscription,
} from './infra/subscriptions/types.js';
export {
  EndlessChainError,
  PostCommitError,
  TransactionStateError,
  TransactionTimeoutError,
  UnexpectedRollbackError,
  WouldDeadlockError,
} from './infra/transaction/errors.js';
export type { ErrorContext } from './infra/transaction/callbacks/reporter.js';
export type { RunOptions } from './infra/transaction/state/run-options.js';
export type {
  CompletionStatus,
  Synchronization,
} from './infra/transaction/callbacks/synchronization.js';
export { createUnitOfWork } from './infra/unit-of-work/create.js';
export { transactional } from './infra/unit-of-work/decorator.js';
export type { EventSourcedRepository } from './infra/unit-of-work/repositories/event-sourced-repository.js';
export type { MappedRepository } from './infra/unit-of-work/repositories/mapped-repository.js';
export { defineMapping, type Mapping } from './infra/mapping/mapping.js';
export type { UnitOfWork } from './infra/unit-of-work/unit-of-work.js';
