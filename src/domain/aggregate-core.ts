import type { AggregateStatics } from './aggregate-statics.js';
import { InvalidArgumentError, quote } from './errors.js';
import type { DomainEvent } from './event.js';
import { decode } from './payload/decode.js';
import { fixEvent, type PendingEvent } from './pending-event.js';

/** Registered, so that the ESM and CommonJS builds can serve each other's aggregates. */
export const CORE = Symbol.for('aftercommit.aggregate');

/** Whoever saves the aggregate's events, or knows that nobody will. */
export interface Guard {
  /** Throws unless an event recorded now will be saved. */
  admit(): void;
  recorded?(event: PendingEvent, previousState: unknown): void;
}

export interface Fold {
  initial(): unknown;
  evolve(state: unknown, event: DomainEvent): unknown;
}

const UNSET = Symbol();

/** The bookkeeping behind an aggregate, kept off the public classes. */
export class AggregateCore {
  version = 0;
  pending: PendingEvent[] = [];
  guard: Guard | undefined;
  fold: Fold | undefined;
  #state: unknown = UNSET;

  constructor(
    readonly statics: AggregateStatics,
    readonly id: string,
  ) {}

  /** Made on first use: a subclass's fields do not exist yet while the base constructor runs. */
  get state(): unknown {
    if (this.#state === UNSET) this.#state = this.fold?.initial();
    return this.#state;
  }

  set state(state: unknown) {
    this.#state = state;
  }

  record(event: DomainEvent): void {
    this.guard?.admit();
    const pending = fixEvent(event, this.statics, this.id);
    if (this.fold && !pending.stored) throw mustBeStored(this.statics, pending.type);
    const previousState = this.state;
    // From the stored text, so that the state is the one a later load will rebuild.
    if (this.fold) this.state = this.fold.evolve(previousState, this.read(pending));
    this.pending.push(pending);
    this.version++;
    this.guard?.recorded?.(pending, previousState);
  }

  replay(event: DomainEvent, version = this.version + 1): void {
    this.#state = this.fold?.evolve(this.state, event);
    this.version = version;
  }

  read(pending: PendingEvent): DomainEvent {
    return { type: pending.type, data: decode(pending.json, this.statics.codecs) };
  }
}

export function mustBeStored({ type = 'This class' }: AggregateStatics, event: string): Error {
  return new InvalidArgumentError(
    `${quote(type)} is rebuilt from its events, so ${quote(event)} cannot have \`stored: false\`. ` +
      'Leave the data out of the event, or redact it later.',
  );
}

export function coreOf(aggregate: unknown): AggregateCore {
  const core = (aggregate as { [CORE]?: AggregateCore } | null | undefined)?.[CORE];
  if (!core) throw new InvalidArgumentError('An aggregate must extend AggregateRoot.');
  return core;
}

/** The core of an aggregate that is being loaded, which must not have recorded anything. */
export function blankCoreOf(aggregate: unknown): AggregateCore {
  const core = coreOf(aggregate);
  if (core.pending.length > 0) {
    throw new InvalidArgumentError(
      `${core.statics.type ?? 'An aggregate'} records an event while it is being loaded, so every ` +
        'load would repeat it. Record it in a factory method, not in the constructor or fromRows.',
    );
  }
  return core;
}
