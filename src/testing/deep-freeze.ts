import { brandOf } from '../domain/built-ins.js';

const DATE_PARTS = ['FullYear', 'Month', 'Date', 'Hours', 'Minutes', 'Seconds', 'Milliseconds'];
const MUTATORS = new Map<string, readonly string[]>([
  ['Map', ['set', 'delete', 'clear']],
  ['Set', ['add', 'delete', 'clear']],
  [
    'Date',
    ['setTime', 'setYear', ...DATE_PARTS.flatMap((part) => [`set${part}`, `setUTC${part}`])],
  ],
]);

/** Freezes a value throughout. `Object.freeze` alone would leave maps, sets and dates changeable. */
export function deepFreeze<T>(value: T, seen = new Set<unknown>()): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value))
    return value;
  seen.add(value);
  const brand = brandOf(value);
  if (Object.isExtensible(value)) {
    for (const name of MUTATORS.get(brand) ?? [])
      Object.defineProperty(value, name, { value: refuse });
  }
  const inside: unknown[] =
    brand === 'Map' || brand === 'Set'
      ? [...(value as unknown as Set<unknown>).entries()].flat()
      : Object.values(value);
  for (const item of inside) deepFreeze(item, seen);
  return Object.freeze(value);
}

function refuse(): never {
  throw new TypeError(
    'The state is frozen: evolve must return a new state, not change the old one.',
  );
}
