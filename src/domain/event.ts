/** What an aggregate records: plain data, usually one member of a union. */
export interface DomainEvent {
  readonly type: string;
  readonly data?: unknown;
}

/** Tells the types which aggregate records an event. No event has this property. */
export interface RecordedBy<AggregateType extends string> {
  readonly '~aggregateType'?: AggregateType;
}

export interface EventMetadata {
  /** Shared by everything that follows from one outermost unit. */
  readonly correlationId: string;
  /** The id of the event whose handler recorded this one. */
  readonly causationId?: string;
  readonly [key: string]: unknown;
}

/** An event as handlers, subscriptions and `history` see it. Each receiver gets its own copy. */
export type RecordedEvent<E extends DomainEvent = DomainEvent> = E extends DomainEvent
  ? {
      readonly id: string;
      readonly type: E['type'];
      readonly data: 'data' extends keyof E ? E['data'] : undefined;
      readonly aggregateType: NonNullable<(E & RecordedBy<string>)['~aggregateType']>;
      readonly aggregateId: string;
      readonly version: number;
      readonly recordedAt: Date;
      readonly metadata: EventMetadata;
    }
  : never;
