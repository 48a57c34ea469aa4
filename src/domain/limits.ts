import { InvalidArgumentError, quote } from './errors.js';

/** The same on every store. The key lengths fit the index limits of PostgreSQL and InnoDB. */
export const LIMITS = {
  idLength: 512,
  nameLength: 128,
  payloadBytes: 8 * 1024 * 1024,
  payloadDepth: 200,
} as const;

/** Matches what database text cannot hold: NUL, and a surrogate without its partner. */
export const UNSTORABLE_TEXT = /[\0\p{Surrogate}]/u;

/** Refuses a value that would not come back exactly from a key column. */
export function assertKey(
  what: string,
  value: unknown,
  maxLength: number,
): asserts value is string {
  if (typeof value !== 'string' || value === '') {
    const given = value === '' ? 'an empty string' : typeof value;
    throw new InvalidArgumentError(`${what} must be a non-empty string, but is ${given}.`);
  }
  if (value.length > maxLength) {
    throw new InvalidArgumentError(
      `${what} has ${value.length} characters; the limit is ${maxLength}.`,
    );
  }
  if (UNSTORABLE_TEXT.test(value)) {
    throw new InvalidArgumentError(
      `${what} ${quote(value)} holds NUL or a lone surrogate, which databases cannot keep in a key.`,
    );
  }
}

export function assertId(id: unknown): asserts id is string {
  assertKey('An aggregate id', id, LIMITS.idLength);
}
