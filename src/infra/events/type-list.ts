import { InvalidArgumentError } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';

/** The distinct event types that a filter names, or nothing if it takes all. */
export function typeList(types: string | readonly string[]): string[] | undefined {
  const list = [...new Set([types].flat())];
  if (list.length === 0)
    throw new InvalidArgumentError('An empty list of event types would match nothing.');
  for (const type of list) assertKey('An event type', type, LIMITS.nameLength);
  return list.includes('*') ? undefined : list;
}
