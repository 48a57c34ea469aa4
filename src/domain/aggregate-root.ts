import { AggregateCore, CORE } from './aggregate-core.js';
import type { AggregateStatics } from './aggregate-statics.js';
import type { DomainEvent } from './event.js';
import { assertId } from './limits.js';

/** A class that a repository can serve. Its constructor may be private. */
export interface AggregateClass<A extends AggregateRoot = AggregateRoot> extends AggregateStatics {
  readonly type: string;
  readonly prototype: A;
}

/** The union of the events that an aggregate records. */
export type EventOf<A extends AggregateRoot> = A['pendingEvents'][number];

/** An aggregate with fields of its own, kept in the application's tables through a mapping. */
export abstract class AggregateRoot<E extends DomainEvent = DomainEvent> {
  readonly #core: AggregateCore;

  static {
    Object.defineProperty(this.prototype, CORE, {
      get(this: object) {
        return #core in this ? this.#core : undefined;
      },
    });
  }

  constructor(readonly id: string) {
    assertId(id);
    this.#core = new AggregateCore(new.target as AggregateStatics, id);
  }

  /** The stored version, plus one for each pending event. */
  get version(): number {
    return this.#core.version;
  }

  /** Copies of the events that are recorded and not yet committed. */
  get pendingEvents(): readonly E[] {
    return this.#core.pending.map((pending) => this.#core.read(pending) as E);
  }

  /** Fixes the event as it is now. Throws, changing nothing, if it could never be stored. */
  protected record(event: E): void {
    this.#core.record(event);
  }
}
