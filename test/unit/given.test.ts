import { AssertionError } from 'node:assert';
import { createUnitOfWork, InvalidEventError } from 'aftercommit';
import { given, memory } from 'aftercommit/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { Cart, Counter } from '../support/domain.js';
import { Box, Money } from '../support/values.js';

const added = (amount: number) => ({ type: 'Added', data: { amount } }) as const;
const fail = (): void => {
  throw new RangeError('too many');
};

test('replays the history, and checks only the new events', () => {
  const outcome = given(Counter, [added(1), added(2)], 'c-1').when((counter) => counter.add(4));
  outcome.expectEvents([added(4)]).expectState({ total: 7 });
  expect([outcome.aggregate.id, outcome.aggregate.version]).toEqual(['c-1', 3]);
  expect(() => outcome.expectEvents([])).toThrow(AssertionError);
  expect(() => outcome.expectEvents([added(5)])).toThrow(AssertionError);
  expect(() => outcome.expectState({ total: 4 })).toThrow(AssertionError);
  expect(() => outcome.expectError()).toThrow(/recorded \[Added\]/);
});

test('each command starts from the history again', () => {
  const scenario = given(Counter, [added(1)]);
  scenario.when((counter) => counter.add(10));
  expect(scenario.when((counter) => counter.add(2)).aggregate.state).toEqual({ total: 3 });
});

test('matches an error by class, pattern or text', () => {
  const outcome = given(Counter).when(fail);
  for (const expected of [undefined, RangeError, /many$/, 'too m'])
    outcome.expectError(expected).expectEvents([]);
  for (const wrong of [TypeError, /few/, 'few'])
    expect(() => outcome.expectError(wrong)).toThrow(AssertionError);
});

test('an unexpected error fails the other expectations', () => {
  const outcome = given(Counter).when(fail);
  expect(() => outcome.expectEvents([])).toThrow(RangeError);
  expect(() => outcome.expectState({ total: 0 })).toThrow(RangeError);
});

test('awaits an async command', async () => {
  const done = await given(Counter).when(async (counter) => counter.add(await Promise.resolve(2)));
  expect(done.aggregate.pendingEvents).toEqual([added(2)]);
  (await given(Counter).when(async () => fail())).expectError(RangeError);
});

test('events pass through the codec', () => {
  const price = new Money(5n, 'EUR');
  const outcome = given(Box).when((box) => box.put({ price, note: undefined }));
  outcome.expectEvents([{ type: 'Put', data: { price } }]);
  expect(() => outcome.expectState({ price: { cents: 5n, currency: 'EUR' } })).toThrow();
  given(Box)
    .when((box) => box.put(fail))
    .expectError(InvalidEventError);
});

test('an async schema is never passed over', async () => {
  class Checked extends Box {
    static readonly events = { Put: { schema: z.number().refine(async (n) => n > 0) } };
  }
  (await given(Checked).when(async (box) => box.put(-1))).expectError(InvalidEventError);
  expect(() => given(Checked).when((box) => box.put(-1))).toThrow(/async function/);
});

interface State {
  n: number;
  list: number[];
  map: Map<string, { n: number }>;
  set: Set<number>;
  at: Date;
}

test.each<[string, (state: State) => unknown]>([
  ['a property', (state) => state.n++],
  ['an array', (state) => state.list.push(1)],
  ['a map', (state) => state.map.clear()],
  ["a map's value", (state) => state.map.get('a')!.n++],
  ['a set', (state) => state.set.add(1)],
  ['a date', (state) => state.at.setFullYear(2000)],
])('an evolve that mutates %s fails', (_what, mutate) => {
  class Mutating extends Box {
    protected override initialState(): State {
      return { n: 0, list: [], map: new Map([['a', { n: 0 }]]), set: new Set(), at: new Date(0) };
    }
    protected override evolve(state: State) {
      mutate(state);
      return state;
    }
  }
  const outcome = given(Mutating).when((box) => box.put(1));
  expect(() => outcome.expectEvents([{ type: 'Put', data: 1 }])).toThrow(TypeError);
});

test('takes a stored history', async () => {
  await using uow = createUnitOfWork({ store: memory() });
  const counters = uow.repository(Counter);
  await uow.run(() => counters.add(Counter.with('c', 1, 2)));
  const { aggregate } = given(Counter, await counters.history('c')).when(() => undefined);
  expect(aggregate.state).toEqual({ total: 3 });
});

test('refuses a classic aggregate', () => {
  expect(() => given(Cart as never).when(() => undefined)).toThrow(/event-sourced/);
});
