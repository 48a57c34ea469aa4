import {
  AggregateRoot,
  createUnitOfWork,
  type DomainEvent,
  InvalidArgumentError,
} from 'aftercommit';
import { memory } from 'aftercommit/testing';
import { expect, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';
import { Box, moneyCodec } from '../support/values.js';

class Loose extends AggregateRoot {
  static readonly type = 'loose';
  emit(event: unknown) {
    this.record(event as DomainEvent);
  }
}

test('the version counts pending events, and the state follows them', () => {
  const counter = Counter.with('c', 2, 3);
  expect([counter.id, counter.version, counter.state]).toEqual(['c', 2, { total: 5 }]);
  expect(counter.pendingEvents).toEqual([
    { type: 'Added', data: { amount: 2 } },
    { type: 'Added', data: { amount: 3 } },
  ]);
});

test('neither the given data, the state nor pendingEvents can change an event', () => {
  const data = { list: [1] };
  const box = Box.holding('b', data);
  data.list.push(2);
  expect(box.state).toEqual({ list: [1] });
  (box.state as typeof data).list.push(3);
  (box.pendingEvents[0]!.data as typeof data).list.push(4);
  expect(box.pendingEvents).toEqual([{ type: 'Put', data: { list: [1] } }]);
});

test('an event whose evolve throws is not recorded', () => {
  class Brittle extends Box {
    protected override evolve(): never {
      throw new Error('no');
    }
  }
  const box = new Brittle('b');
  expect(() => box.put(1)).toThrow('no');
  expect([box.version, box.pendingEvents]).toEqual([0, []]);
});

test("initialState can use the subclass's fields", () => {
  class Seeded extends Box {
    readonly #seed = 7;
    protected override initialState() {
      return this.#seed;
    }
  }
  expect(new Seeded('s').state).toBe(7);
});

test.each([
  [null, 'type'],
  [{ type: '' }, 'type'],
  [{ type: 'x'.repeat(129) }, 'type'],
  [{ type: 'a\0' }, 'type'],
  [{ type: 'Placed', customer: 'c' }, 'event.customer'],
])('a malformed event is refused (%#)', (event, path) => {
  expect(() => new Loose('l').emit(event)).toThrow(
    expect.objectContaining({ name: 'InvalidEventError', path }),
  );
});

test.each(['', 7, undefined, 'x'.repeat(513), 'a\0', '\ud800'])(
  'a bad id is refused (%#)',
  (id) => {
    expect(() => new Counter(id as string)).toThrow(InvalidArgumentError);
  },
);

test.each([
  [{ type: undefined }, /static readonly type/],
  [{ type: 'counter' }, /Two aggregate classes/],
  [{ codecs: moneyCodec }, /must be an array/],
  [{ codecs: [moneyCodec, moneyCodec] }, /Two codecs/],
  [{ codecs: [{ ...moneyCodec, decode: undefined }] }, /`decode` of the codec/],
  [{ events: { A: { upcaster: [] } } }, /no option "upcaster"/],
  [{ events: { A: { upcasters: [1] } } }, /An upcaster/],
  [{ events: { A: { renamedFrom: 'B' } } }, /must be an array/],
  [{ events: { A: { renamedFrom: ['B'] }, B: {} } }, /two events/],
  [{ events: { A: { schema: {} } } }, /not a Standard Schema/],
])('a class with bad static members is refused (%#)', (statics, message) => {
  const Class = class extends Loose {};
  Object.assign(Class, statics);
  expect(() => createUnitOfWork({ store: memory(), aggregates: [Counter, Class] })).toThrow(
    message,
  );
});

test('a repository refuses options that do not fit its class', async () => {
  await using uow = createUnitOfWork({ store: memory() });
  const repository = (...args: unknown[]) => uow.repository(...(args as [typeof Counter]));
  expect(() => repository(Cart)).toThrow(/needs a `mapping`/);
  expect(() => repository(Counter, { mapping: {} })).toThrow(/no option "mapping"/);
  expect(() => repository(Counter, { snapshots: { every: 5 } })).toThrow(/stateVersion/);
  expect(() => repository(Counter, { snapshots: { every: 0, stateVersion: 1 } })).toThrow(/every/);
});

test('a class that records in its constructor cannot be loaded', async () => {
  class Eager extends Box {
    constructor(id: string) {
      super(id);
      this.put(1);
    }
  }
  await using uow = createUnitOfWork({ store: memory() });
  await expect(uow.repository(Eager).get('e')).rejects.toThrow(/while it is being loaded/);
});
