export { type AggregateClass, AggregateRoot, type EventOf } from './aggregate-root.js';
export {
  AftercommitError,
  AggregateNotFoundError,
  ConcurrencyError,
  InvalidArgumentError,
  InvalidEventError,
} from './errors.js';
export type { DomainEvent, EventMetadata, RecordedEvent } from './event.js';
export type { EventDefinition, EventDefinitions } from './event-definition.js';
export { EventSourcedAggregate } from './event-sourced-aggregate.js';
export { type Codec, defineCodec } from './payload/codec.js';
export type { LoadOptions, Repository } from './repository.js';
