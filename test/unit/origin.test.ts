import { EndlessChainError } from 'aftercommit';
import { expect, test } from 'vitest';
import { Origin } from '../../src/infra/transaction/origin.js';

test('a short chain that keeps widening stops the handler that feeds itself, and no other', () => {
  const cause = { id: 'e', type: 'Added', metadata: '{}' };
  const [feeder, bystander] = [{}, {}];
  const first = Origin.following(cause, Origin.start(), feeder);
  const next = (handler: object) => Origin.following(cause, first, handler).assertFinite();
  for (let count = 0; count < 100_000; count++) next(feeder);
  expect(() => next(feeder)).toThrow(EndlessChainError);
  expect(() => next(bystander)).not.toThrow();
});
