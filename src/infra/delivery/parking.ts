import { inspect } from 'node:util';
import { DatabaseError, isOutage } from '../support/errors.js';
import { type Failure, MAX_OUTAGE_WAIT_MS } from './attempts.js';
import type { Policy } from './policy.js';
import type { Troubles } from './troubles.js';

export const MAX_ERROR_LENGTH = 8000;

/** Work with these values is due at once, with fresh attempts; its owner looks for them. */
export const UNPARKED = { attempts: 0, retryAt: 0, error: null };

export interface Setback {
  /** Those used so far. */
  readonly attempts: number;
  /** Milliseconds until the next try; nothing if the work is parked. */
  readonly delay: number | undefined;
}

/** What a failure means for work that had used `before` attempts. */
export function setbackOf(
  policy: Policy,
  troubles: Troubles,
  before: number,
  { costs }: Failure,
): Setback {
  if (costs === 'nothing') return { attempts: before, delay: MAX_OUTAGE_WAIT_MS };
  const attempts = before + 1;
  if (costs === 'all' || attempts >= policy.attempts) return { attempts, delay: undefined };
  try {
    return { attempts, delay: policy.delay(attempts) };
  } catch (error) {
    troubles.report('delay', error);
    return { attempts, delay: MAX_OUTAGE_WAIT_MS };
  }
}

/** Stores an error as text; in ASCII, with escapes, if the database refuses it as it is. */
export async function storeError<T>(
  error: unknown,
  store: (text: string) => Promise<T>,
): Promise<T> {
  const text = describe(error);
  const ascii = text.replace(
    /[\u0080-\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  try {
    return await store(text);
  } catch (refusal) {
    if (ascii === text || !(refusal instanceof DatabaseError) || isOutage(refusal)) throw refusal;
    return store(ascii.slice(0, MAX_ERROR_LENGTH));
  }
}

function describe(error: unknown): string {
  let text: string;
  try {
    text = inspect(error, { depth: 3 });
  } catch {
    text = 'The handler threw a value that cannot be shown.';
  }
  return text.slice(0, MAX_ERROR_LENGTH).replace(/[\0\p{Surrogate}]/gu, '\uFFFD');
}
