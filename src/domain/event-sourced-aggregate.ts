import { coreOf } from './aggregate-core.js';
import { type AggregateClass, AggregateRoot } from './aggregate-root.js';
import type { DomainEvent } from './event.js';

/** A class that is loaded with `new Class(id)` and a replay of its events. */
export type EventSourcedClass<A extends EventSourcedAggregate = EventSourcedAggregate> =
  AggregateClass & (new (id: string) => A);

/** An aggregate whose state is rebuilt from its events. It exists once it has one. */
export abstract class EventSourcedAggregate<
  E extends DomainEvent = DomainEvent,
  State = unknown,
> extends AggregateRoot<E> {
  constructor(id: string) {
    super(id);
    coreOf(this).fold = {
      initial: () => this.initialState(),
      evolve: (state, event) => this.evolve(state as State, event as E),
    };
  }

  get state(): State {
    return coreOf(this).state as State;
  }

  protected abstract initialState(): State;

  /** Returns the next state. It must not change `state`: savepoints go back to it. */
  protected abstract evolve(state: State, event: E): State;
}
