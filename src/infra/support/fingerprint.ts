import { createHash } from 'node:crypto';

/** A short name for a JSON value. Some are stored, so the recipe must not change. */
export function fingerprint(value: unknown, length = 8): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, length);
}
