import { defineCodec, EventSourcedAggregate } from 'aftercommit/domain';
import fc from 'fast-check';

/** Seeded, so that a failure repeats. FC_SEED and FC_FACTOR make a longer, different run. */
export function seeded(runs: number): { seed: number; numRuns: number } {
  const { FC_SEED = '20260101', FC_FACTOR = '1' } = process.env;
  return { seed: Number(FC_SEED), numRuns: runs * Number(FC_FACTOR) };
}

export class Money {
  constructor(
    readonly cents: bigint,
    readonly currency: string,
  ) {}
}

export const moneyCodec = defineCodec({
  name: 'Money',
  class: Money,
  encode: ({ cents, currency }) => ({ cents, currency }),
  decode: ({ cents, currency }) => new Money(cents, currency),
});

/** Keeps whatever it is given, as its state. */
export class Box extends EventSourcedAggregate<{ type: 'Put'; data: unknown }> {
  static readonly type = 'box';
  static readonly codecs = [moneyCodec];

  static holding(id: string, data: unknown): Box {
    const box = new Box(id);
    box.put(data);
    return box;
  }

  protected initialState(): unknown {
    return undefined;
  }

  protected evolve(_state: unknown, event: { type: 'Put'; data: unknown }): unknown {
    return event.data;
  }

  put(data: unknown): void {
    this.record({ type: 'Put', data });
  }
}

const codeUnit = fc.oneof(
  fc.integer({ min: 0, max: 0xffff }),
  fc.constantFrom(0, 0x22, 0x24, 0x27, 0x5c, 0xd83d, 0xde00, 0x2028, 0xfeff),
);
const text = fc.oneof(
  fc.array(codeUnit, { maxLength: 8 }).map((units) => String.fromCharCode(...units)),
  fc.constantFrom('$', 'value', '__proto__', 'toJSON', 'Date', 'codec:Money', '"$"', '\\u0000'),
  fc.date({ noInvalidDate: true }).map((date) => date.toISOString()),
);

/** Any value that an event can hold, with plain data that looks like the stored form of the rest. */
export const anyValue: fc.Arbitrary<unknown> = fc.letrec((tie) => {
  const item = fc.oneof({ arbitrary: tie('value'), weight: 9 }, fc.constant(undefined));
  const small = { maxLength: 4 };
  return {
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        text,
        fc.double(),
        fc.constantFrom(null, true, false, -0, NaN, Infinity, -Infinity),
        fc.bigInt(),
        fc.date(),
        fc.uint8Array(),
        fc.uint8Array().map((bytes) => Buffer.from(bytes)),
        fc.tuple(fc.bigInt(), text).map(([cents, currency]) => new Money(cents, currency)),
      ),
      fc.array(item, small),
      fc.array(item, small).map((items) => new Set(items)),
      fc.array(fc.tuple(item, item), small).map((entries) => new Map(entries)),
      fc.array(fc.tuple(text, tie('value')), small).map((entries) => Object.fromEntries(entries)),
      fc.tuple(text, tie('value')).map(([$, value]) => ({ $, value })),
    ),
  };
}).value;

/** A form that `toEqual` compares exactly: kinds, order, -0 and keys such as `__proto__`. */
export function spelledOut(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return [typeof value, value];
  const kind = (Object.getPrototypeOf(value) as object | null)?.constructor.name;
  if (value instanceof Date) return [kind, value.getTime()];
  const parts: unknown[] =
    Symbol.iterator in value ? [...(value as Iterable<unknown>)] : Object.entries(value);
  return [kind, parts.map(spelledOut)];
}
