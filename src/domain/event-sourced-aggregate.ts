import { coreOf } from './aggregate-core.js';
import { type AggregateClass, AggregateRoot } from './aggregate-root.js';
import type { DomainEvent } from './event.js';

/** A class that is loaded with `new Class(id)` and a replay of its events. */
export type EventSourcedClass<A extends EventSourcedAggregate = EventSourcedAggregate> =
  AggregateClass & (new (id: string) => A);

type MustBeStored = 'An event-sourced class stores all its events: leave out `stored`';

/** Gives the compiler words to refuse `stored: false` with, where a class's `events` show it. */
export type AllStored<Events> = {
  readonly [Type in keyof Events]: Events[Type] extends { readonly stored: infer Stored }
    ? false extends Stored
      ? MustBeStored
      : unknown
    : unknown;
};

/**
 * The same for a list of classes of both kinds. The verdict stands as a parameter, because only
 * there does the compiler judge a generic class by its constraint, rather than refuse it.
 */
export interface AllStoredIn<Class> {
  readonly slice: (start: Verdict<Class>) => unknown;
}

type Verdict<Class> = Class extends { prototype: EventSourcedAggregate; events: infer Events }
  ? unknown extends Events
    ? number
    : [Events] extends [AllStored<Events>]
      ? number
      : MustBeStored
  : number;

/** By shape, not instanceof: the class may extend the other module format's base class. */
export function isEventSourced({ prototype }: AggregateClass): boolean {
  return 'evolve' in prototype && 'initialState' in prototype;
}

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
