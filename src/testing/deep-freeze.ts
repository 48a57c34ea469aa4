const MUTATORS = new Map<unknown, readonly string[]>([
  [Map, ['set', 'delete', 'clear']],
  [Set, ['add', 'delete', 'clear']],
  [Date, Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith('set'))],
]);

/** Freezes a value throughout. `Object.freeze` alone would leave maps, sets and dates changeable. */
export function deepFreeze<T>(value: T, seen = new Set<unknown>()): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value))
    return value;
  seen.add(value);
  if (Object.isExtensible(value)) {
    for (const name of MUTATORS.get(value.constructor) ?? [])
      Object.defineProperty(value, name, { value: refuse });
  }
  const inside: unknown[] =
    value instanceof Map || value instanceof Set
      ? [...value.entries()].flat()
      : Object.values(value);
  for (const item of inside) deepFreeze(item, seen);
  return Object.freeze(value);
}

function refuse(): never {
  throw new TypeError(
    'The state is frozen: evolve must return a new state, not change the old one.',
  );
}
