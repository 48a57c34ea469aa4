import { runInNewContext } from 'node:vm';
import { AggregateRoot, defineCodec, InvalidEventError } from 'aftercommit/domain';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { anyValue, Box, Money, seeded, spelledOut } from '../support/values.js';

const roundTrip = (data: unknown): unknown => Box.holding('b', data).pendingEvents[0]!.data;

function refusal(data: unknown): InvalidEventError {
  const box = new Box('b');
  try {
    box.put(data);
  } catch (error) {
    expect(error).toBeInstanceOf(InvalidEventError);
    expect([box.version, box.pendingEvents, box.state]).toEqual([0, [], undefined]);
    return error as InvalidEventError;
  }
  throw new Error('It was accepted');
}

function nested(levels: number): unknown {
  let value: unknown = 1;
  for (let level = 0; level < levels; level++) value = [value];
  return value;
}

describe('a round trip', () => {
  test('keeps any supported value', () => {
    fc.assert(
      fc.property(anyValue, (value) => {
        expect(spelledOut(roundTrip(value))).toEqual(spelledOut(value));
      }),
      seeded(1000),
    );
  });

  test('takes no plain value for a tagged one', () => {
    const lookalikes = [
      '2026-01-01T00:00:00.000Z',
      { $: 'Date', value: '2026-01-01T00:00:00.000Z' },
      { $: 'object', value: [['$', 'bigint']] },
      { $: 'codec:Money', value: { cents: 1 } },
      { type: 'Buffer', data: [1] },
    ];
    expect(roundTrip(lookalikes)).toStrictEqual(lookalikes);
  });

  test('keeps `__proto__` as a key', () => {
    const back = roundTrip(JSON.parse('{"__proto__":{"admin":true}}')) as object;
    expect(Object.keys(back)).toEqual(['__proto__']);
    expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
  });

  test('drops undefined properties, but not undefined items', () => {
    expect(roundTrip({ a: undefined, b: [undefined] })).toStrictEqual({ b: [undefined] });
  });

  test('takes built-ins from another realm, and objects without a prototype', () => {
    const foreign: unknown = runInNewContext(
      '({ a: [new Date(5), new Map([[1, new Set([2])]]), Uint8Array.of(3), Object.create(null)] })',
    );
    expect(roundTrip(foreign)).toStrictEqual({
      a: [new Date(5), new Map([[1, new Set([2])]]), Uint8Array.of(3), {}],
    });
  });

  test('takes one object in two places', () => {
    const shared = { n: 1 };
    expect(roundTrip([shared, shared])).toEqual([{ n: 1 }, { n: 1 }]);
  });
});

describe('a refusal', () => {
  class Coupon extends Money {}
  class Stack extends Array {}
  const cycle = { list: [] as unknown[] };
  cycle.list.push(cycle);

  test.each([
    ['a function', { lines: [{ total: () => 1 }] }, 'data.lines[0].total', /function/],
    ['toJSON', { toJSON: () => 1 }, 'data.toJSON', /function/],
    ['a symbol', { 'odd key': Symbol() }, 'data["odd key"]', /symbol/],
    ['a symbol key', { a: { [Symbol()]: 1 } }, 'data.a', /symbol/],
    ['a cycle', cycle, 'data.list[0]', /cycle/],
    ['an unknown class', { at: new URL('a:b') }, 'data.at', /URL, which has no codec/],
    ["a codec's subclass", new Map([['k', new Coupon(1n, 'EUR')]]), 'data.k', /Coupon/],
    ["a built-in's subclass", new Set([new Stack()]), 'data[0]', /Stack/],
    ['another typed array', [new Int32Array(1)], 'data[0]', /Int32Array/],
    ['a promise', { later: Promise.resolve() }, 'data.later', /Promise/],
  ])('names the path of %s', (_what, data, path, problem) => {
    const error = refusal(data);
    expect(error).toMatchObject({ name: 'InvalidEventError', code: 'INVALID_EVENT', path });
    expect(error.message).toContain(`Event "Put" of box "b" cannot be stored: ${path}`);
    expect(error.message).toMatch(problem);
  });

  test('comes past 200 levels', () => {
    expect(roundTrip(nested(200))).toEqual(nested(200));
    expect(refusal(nested(201)).message).toMatch(/200 levels/);
    expect(refusal(nested(100_000)).message).toMatch(/200 levels/);
  });

  test('comes past 8 MiB of UTF-8', () => {
    const limit = 8 * 2 ** 20;
    expect(roundTrip('x'.repeat(limit - 2))).toHaveLength(limit - 2);
    expect(refusal('x'.repeat(limit - 1)).message).toMatch(/8 MiB/);
    expect(refusal('é'.repeat(limit / 2)).message).toMatch(/8 MiB/);
  });

  test('comes before shared or sparse input is expanded', () => {
    let doubled: unknown = 'x'.repeat(1000);
    for (let level = 0; level < 60; level++) doubled = [doubled, doubled];
    const longKeys = Array<unknown>(1000).fill({ ['k'.repeat(2 ** 20)]: 1 });
    for (const data of [doubled, longKeys, Array(2 ** 31)])
      expect(refusal(data).message).toMatch(/8 MiB/);
  });

  test.each([
    ['lists', (inner: unknown) => [inner, inner]],
    ['records', (inner: unknown) => ({ a: inner, b: inner })],
    ['maps', (inner: unknown) => new Map([[inner, inner]])],
    ['lists at different depths', (inner: unknown) => [inner, [inner]]],
  ])('comes without a visit to each of the tiny parts that %s share', (_, double) => {
    let visits = 0;
    let data: unknown = {
      get x() {
        return ++visits % 10;
      },
    };
    for (let level = 0; level < 40; level++) data = double(data);
    expect(refusal(data).message).toMatch(/8 MiB/);
    expect(visits).toBeLessThan(20_000);
  });

  test('counts the text that a short value turns into', () => {
    for (const value of [10n ** 5000n, new Date(0), 0.123456789012345]) {
      let visits = 0;
      const data = Array.from({ length: 2_000_000 }, () => value);
      Object.defineProperty(data, 1_000_000, { get: () => ++visits });
      expect([refusal(data).message, visits]).toEqual([expect.stringMatching(/8 MiB/), 0]);
    }
  });

  test('comes for a shared part that lies too deep only the second time', () => {
    const wrap = (levels: number, inner: unknown): unknown =>
      levels === 0 ? inner : [wrap(levels - 1, inner)];
    const part = wrap(150, 'x'.repeat(100_000));
    expect(roundTrip([part, wrap(10, part), part])).toEqual([part, wrap(10, part), part]);
    expect(refusal([part, wrap(60, part)]).message).toMatch(/200 levels/);
  });

  test.each(['encode', 'decode'])("comes when a codec's %s throws", (step) => {
    const cause = new Error('broken');
    const failing = {
      [step]: () => {
        throw cause;
      },
    };
    class Till extends AggregateRoot {
      static readonly type = 'till';
      static readonly codecs = [
        defineCodec({
          name: 'Money',
          class: Money,
          encode: () => 1,
          decode: () => new Money(1n, 'EUR'),
          ...failing,
        }),
      ];
      take(price: Money) {
        this.record({ type: 'Taken', data: { price } });
      }
    }
    expect(() => new Till('t').take(new Money(1n, 'EUR'))).toThrow(
      expect.objectContaining({ name: 'InvalidEventError', path: 'data.price', cause }),
    );
  });
});
