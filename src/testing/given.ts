import assert from 'node:assert/strict';
import { type AggregateCore, blankCoreOf } from '../domain/aggregate-core.js';
import type { EventOf } from '../domain/aggregate-root.js';
import { InvalidArgumentError } from '../domain/errors.js';
import type { DomainEvent } from '../domain/event.js';
import type {
  EventSourcedAggregate,
  EventSourcedClass,
} from '../domain/event-sourced-aggregate.js';
import { fixEvent } from '../domain/pending-event.js';
import { isPromise } from '../infra/support/async.js';
import { deepFreeze } from './deep-freeze.js';

/** An error's class, a pattern for its message, or a part of its message. */
export type ExpectedError = (abstract new (...args: never[]) => unknown) | RegExp | string;

/** What a command did. Each expectation throws an `AssertionError` unless it holds. */
export interface Outcome<A extends EventSourcedAggregate> {
  readonly aggregate: A;
  /** It recorded exactly these events. */
  expectEvents(events: readonly EventOf<A>[]): Outcome<A>;
  expectState(state: A['state']): Outcome<A>;
  /** It threw. Without this expectation, the others rethrow its error. */
  expectError(expected?: ExpectedError): Outcome<A>;
}

export interface Scenario<A extends EventSourcedAggregate> {
  when(command: (aggregate: A) => PromiseLike<unknown>): Promise<Outcome<A>>;
  when(command: (aggregate: A) => unknown): Outcome<A>;
}

/**
 * Starts a test of an aggregate with this history, for any test runner. Events go through the
 * codec and schemas as in production, and every state is frozen, so a mutating `evolve` fails.
 */
export function given<A extends EventSourcedAggregate>(
  Class: EventSourcedClass<A>,
  history: readonly EventOf<A>[] = [],
  id = 'test',
): Scenario<A> {
  function when(command: (aggregate: A) => unknown): Outcome<A> | Promise<Outcome<A>> {
    const aggregate = new Class(id);
    const core = blankCoreOf(aggregate);
    freezeStates(core);
    // Only these two properties, so that what `history()` gives will do.
    for (const { type, data } of history)
      core.replay(core.read(fixEvent({ type, data }, core.statics, id)));
    const failed = (error: unknown): Outcome<A> => outcome(aggregate, core, { error });
    const validated = async (): Promise<Outcome<A>> => {
      for (const { verdict } of core.pending) {
        const error = await verdict;
        if (error) return failed(error);
      }
      return outcome(aggregate, core);
    };
    try {
      const result = command(aggregate);
      if (isPromise(result)) return Promise.resolve(result).then(validated, failed);
    } catch (error) {
      return failed(error);
    }
    if (core.pending.every(({ verdict }) => !verdict)) return outcome(aggregate, core);
    throw new InvalidArgumentError(
      'An event has an asynchronous schema. Give when() an async function, and await it.',
    );
  }
  return { when } as Scenario<A>;
}

function freezeStates(core: AggregateCore): void {
  const { fold } = core;
  if (!fold)
    throw new InvalidArgumentError(
      'given() takes an event-sourced class. Make a classic aggregate yourself, and check its pendingEvents.',
    );
  core.fold = {
    initial: () => deepFreeze(fold.initial()),
    evolve: (state, event) => deepFreeze(fold.evolve(state, event)),
  };
}

function outcome<A extends EventSourcedAggregate>(
  aggregate: A,
  core: AggregateCore,
  failure?: { error: unknown },
): Outcome<A> {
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
      assert.deepEqual(aggregate.pendingEvents, events.map(stored));
      return self;
    },
    expectState(state) {
      rethrow();
      assert.deepEqual(aggregate.state, state);
      return self;
    },
    expectError(expected) {
      if (!failure)
        assert.fail(
          `Expected an error, but the command recorded [${core.pending.map(({ type }) => type).join(', ')}].`,
        );
      if (typeof expected !== 'string') assert.throws(rethrow, expected as RegExp);
      else
        assert.ok(
          String(failure.error).includes(expected),
          `Expected an error with "${expected}", but got ${String(failure.error)}`,
        );
      return outcome(aggregate, core);
    },
  };
  return self;
}
