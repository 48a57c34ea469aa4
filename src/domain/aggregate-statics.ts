import type { EventDefinitions } from './event-definition.js';
import type { Codec } from './payload/codec.js';

/** What an aggregate class may declare as static members. */
export interface AggregateStatics {
  /** The stored name of this kind of aggregate. It must never change. */
  readonly type?: string;
  readonly events?: EventDefinitions;
  readonly codecs?: readonly Codec[];
}
