import assert from 'node:assert/strict';
import { type AggregateCore, blankCoreOf, coreOf } from '../domain/aggregate-core.js';
import type { AggregateRoot, EventOf } from '../domain/aggregate-root.js';
import { InvalidArgumentError } from '../domain/errors.js';
import type { DomainEvent } from '../domain/event.js';
import type {
  EventSourcedAggregate,
  EventSourcedClass,
} from '../domain/event-sourced-aggregate.js';
import { fixEvent, type PendingEvent } from '../domain/pending-event.js';
import { isPromise } from '../infra/support/async.js';
import { deepFreeze } from './deep-freeze.js';

/** An error's class, a pattern for its message, or a part of its message. */
export type ExpectedError = (abstract new (...args: never[]) => unknown) | RegExp | string;

/** What a command did. Each expectation throws an `AssertionError` unless it holds. */
export interface Outcome<A extends AggregateRoot> {
  readonly aggregate: A;
  /** It recorded exactly these events. */
  expectEvents(events: readonly EventOf<A>[]): Outcome<A>;
  /** For an event-sourced aggregate. Check any other through `aggregate`. */
  expectState(state: A extends EventSourcedAggregate ? A['state'] : never): Outcome<A>;
  /** It threw. Without this expectation, the others rethrow its error. */
  expectError(expected?: ExpectedError): Outcome<A>;
}

export interface Scenario<A extends AggregateRoot> {
  when(command: (aggregate: A) => PromiseLike<unknown>): Promise<Outcome<A>>;
  when(command: (aggregate: A) => unknown): Outcome<A>;
}

/** Starts a test of any aggregate as it is now. The events that it has recorded so far are its past. */
export function given<A extends AggregateRoot>(aggregate: A): Scenario<A>;
/**
 * Starts a test of an aggregate with this history, for any test runner. Events go through the
 * codec and schemas as in production, and every state is frozen, so a mutating `evolve` fails.
 */
export function given<A extends EventSourcedAggregate>(
  Class: EventSourcedClass<A>,
  history?: readonly EventOf<A>[],
  id?: string,
): Scenario<A>;
export function given(
  subject: AggregateRoot | EventSourcedClass,
  history?: readonly DomainEvent[],
  id = 'test',
): Scenario<AggregateRoot> {
  if (typeof subject === 'function') return scenario(() => replayed(subject, history ?? [], id));
  const core = coreOf(subject);
  if (history !== undefined)
    throw new InvalidArgumentError(
      'given() takes a history with a class only. An instance has its past already.',
    );
  freezeStates(core);
  return scenario(() => subject);
}

function replayed(
  Class: EventSourcedClass,
  history: readonly DomainEvent[],
  id: string,
): AggregateRoot {
  if (!('evolve' in Class.prototype)) {
    throw new InvalidArgumentError(
      'given() takes an event-sourced class. For a classic aggregate, give it an instance.',
    );
  }
  const aggregate = new Class(id);
  const core = blankCoreOf(aggregate);
  freezeStates(core);
  // Only these two properties, so that what `history()` gives will do.
  for (const { type, data } of history)
    core.replay(core.read(fixEvent({ type, data }, core.statics, id)));
  return aggregate;
}

function scenario<A extends AggregateRoot>(start: () => A): Scenario<A> {
  function when(command: (aggregate: A) => unknown): Outcome<A> | Promise<Outcome<A>> {
    const aggregate = start();
    const core = coreOf(aggregate);
    const past = core.pending.length;
    const recorded = (): PendingEvent[] => core.pending.slice(past);
    const failed = (error: unknown): Outcome<A> => outcome(aggregate, recorded(), { error });
    const validated = async (): Promise<Outcome<A>> => {
      for (const { verdict } of recorded()) {
        const error = await verdict;
        if (error) return failed(error);
      }
      return outcome(aggregate, recorded());
    };
    try {
      const result = command(aggregate);
      if (isPromise(result)) return Promise.resolve(result).then(validated, failed);
    } catch (error) {
      return failed(error);
    }
    if (recorded().every(({ verdict }) => !verdict)) return outcome(aggregate, recorded());
    throw new InvalidArgumentError(
      'An event has an asynchronous schema. Give when() an async function, and await it.',
    );
  }
  return { when } as Scenario<A>;
}

function freezeStates(core: AggregateCore): void {
  const { fold } = core;
  if (!fold) return;
  core.fold = {
    initial: () => deepFreeze(fold.initial()),
    evolve: (state, event) => deepFreeze(fold.evolve(deepFreeze(state), event)),
  };
}

function outcome<A extends AggregateRoot>(
  aggregate: A,
  recorded: readonly PendingEvent[],
  failure?: { error: unknown },
): Outcome<A> {
  const core = coreOf(aggregate);
  const rethrow = (): void => {
    if (failure) throw failure.error;
  };
  // As they would be stored, so that an absent property equals an undefined one.
  const stored = (event: DomainEvent): DomainEvent =>
    core.read(fixEvent(event, { codecs: core.statics.codecs }, core.id));
  const self: Outcome<A> = {
    aggregate,
    expectEvents(events) {
      rethrow();
      assert.deepEqual(
        recorded.map((event) => core.read(event)),
        events.map(stored),
      );
      return self;
    },
    expectState(state) {
      rethrow();
      if (!core.fold)
        throw new InvalidArgumentError(
          'expectState() is for event-sourced aggregates. Check this one through `aggregate`.',
        );
      assert.deepEqual(core.state, state);
      return self;
    },
    expectError(expected) {
      if (!failure)
        assert.fail(
          `Expected an error, but the command recorded [${recorded.map(({ type }) => type).join(', ')}].`,
        );
      if (typeof expected !== 'string') assert.throws(rethrow, expected as RegExp);
      else
        assert.ok(
          String(failure.error).includes(expected),
          `Expected an error with "${expected}", but got ${String(failure.error)}`,
        );
      return outcome(aggregate, recorded);
    },
  };
  return self;
}
