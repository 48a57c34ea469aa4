import type { Awaitable } from '../support/async.js';
import { SchemaVersionError } from '../support/errors.js';

/** Gives nothing if the table of an addition is not there. Not for use in a transaction. */
export async function unlessMissing<T>(read: () => Awaitable<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof SchemaVersionError) return undefined;
    throw error;
  }
}
