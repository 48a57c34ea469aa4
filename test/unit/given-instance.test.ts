import { given } from 'aftercommit/testing';
import { expect, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';

test('a classic aggregate is tested as it is, and its earlier events are its past', () => {
  const cart = new Cart('1');
  cart.setLine('a', 1);
  const outcome = given(cart).when((each) => each.abandon());
  expect(outcome.expectEvents([{ type: 'Abandoned' }]).aggregate).toBe(cart);
  expect(() => outcome.expectEvents([])).toThrow(/Abandoned/);
  expect(() => outcome.expectState(undefined as never)).toThrow(/for event-sourced aggregates/);
});

test('an outcome keeps its own events when the instance goes on', async () => {
  const scenario = given(new Cart('1'));
  const first = await scenario.when(async (cart) => cart.setLine('a', 1));
  scenario.when((cart) => cart.abandon()).expectEvents([{ type: 'Abandoned' }]);
  expect(() =>
    first.expectEvents([{ type: 'LineSet', data: { sku: 'a', quantity: 1 } }]),
  ).not.toThrow();
});

test('an error is expected as it is of a class', () => {
  const outcome = given(new Cart('1')).when((): void => {
    throw new RangeError('too many');
  });
  outcome.expectError(RangeError).expectEvents([]);
  expect(() => outcome.expectEvents([])).toThrow('too many');
});

test('an event-sourced instance goes on from its state, which is frozen', () => {
  const { aggregate } = given(Counter.with('c', 2))
    .when((counter) => counter.add(3))
    .expectEvents([{ type: 'Added', data: { amount: 3 } }])
    .expectState({ total: 5 });
  expect(Object.isFrozen(aggregate.state)).toBe(true);
});

test('anything but an aggregate is refused, and so is a history beside an instance', () => {
  expect(() => given({} as never)).toThrow(/must extend AggregateRoot/);
  expect(() => given(Counter.with('c') as never, [] as never)).toThrow(/history with a class only/);
});
