import type { ColumnBuilderBase } from 'drizzle-orm';

/** A kind of column, and the values to try in it. NULL is tried in all. */
export interface Sample {
  readonly name: string;
  readonly column: (name: string) => ColumnBuilderBase;
  readonly values: readonly unknown[];
  /** The column's type in the database, if it is not the one that Drizzle names. */
  readonly type?: string;
  /** The PostgreSQL extension that has the type. */
  readonly needs?: string;
  /** Its loaded values cannot be sent back, so a write by such a key is refused. */
  readonly noKey?: boolean;
}

export function sample(
  name: string,
  column: Sample['column'],
  values: readonly unknown[],
  more: Pick<Sample, 'type' | 'needs' | 'noKey'> = {},
): Sample {
  return { name, column, values, ...more };
}

/** A builder that only Drizzle 1.0 has. */
export function from1(core: object, name: string) {
  return (core as Record<string, (name: string, config?: object) => ColumnBuilderBase>)[name]!;
}

export const TEXTS = ['', 'NULL', ' a "b", \\ \'c\' ? $1 ', '{1,2}', '(1)', '\t\n😀é\u2028', '12'];
export const WITH_NUL = 'a\0b';
export const BYTES = [[0], [0, 255, 92, 39, 34], [], [49, 50]].map((bytes) => Buffer.from(bytes));
export const FLOATS = [0.1, -1.5, 1 / 3, 1e21, 5e-324, 2 ** 53, Infinity, NaN];
export const BIGINTS = [0n, -1n, 1234567890123456789n, 2n ** 63n - 1n, -(2n ** 63n), 2n ** 70n];
export const SAFE_INTEGERS = [0, -1, Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER];
export const DATES = [
  '2026-03-29T01:30:00.123Z',
  '1970-01-01T00:00:01.000Z',
  '1969-12-31T23:59:59.999Z',
  '9999-12-31T00:00:00.000Z',
  '0099-01-01T00:00:00.000Z',
].map((text) => new Date(text));
export const DOCUMENTS = [
  { list: [1, null], nested: { '"': '\\\n😀' } },
  [],
  {},
  [[1], ['a']],
  '12',
  'text',
  '',
  12,
  [2 ** 60, 1e21, 0.1],
  false,
];

/** A value whose class the column's type must not lose. */
export class Cents {
  constructor(readonly amount: bigint) {}
}
export const CENTS = [0n, -5n, 1234567890123456789n].map((amount) => new Cents(amount));
export const asCents = {
  toDriver: (value: unknown) => String((value as Cents).amount),
  fromDriver: (value: unknown) => new Cents(BigInt(value as string)),
};

export const asJsonText = { toDriver: (value: unknown) => JSON.stringify(value) };
