// Built-ins are told by their brand and the shape of their prototype chain. `instanceof` fails for
// those of another realm, such as Jest's, and names change under bundlers and fake timers.

export type BuiltIn = 'Object' | 'Array' | 'Date' | 'Map' | 'Set' | 'Uint8Array' | 'Buffer';

/** What kind of object it is, whatever its class or realm: `'Date'` for a subclass of Date too. */
export function brandOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || brandOf(value) === 'Error';
}

/** Which built-in `value` is a direct instance of. An instance of a subclass is none. */
export function builtInOf(value: object): BuiltIn | undefined {
  const brand = brandOf(value);
  const depth = depthOf(value);
  switch (brand) {
    case 'Object':
      return depth === 1 ? brand : undefined;
    case 'Array':
    case 'Map':
    case 'Set':
      return depth === 2 ? brand : undefined;
    case 'Date':
      return depth === 2 || isFakedDate(value) ? brand : undefined;
    case 'Uint8Array':
      if (depth === 3) return brand;
      return depth === 4 && isBufferPrototype(Object.getPrototypeOf(value)) ? 'Buffer' : undefined;
    default:
      return undefined;
  }
}

/** The steps from `value` to some realm's `Object.prototype`; NaN if its chain ends elsewhere. */
function depthOf(value: object): number {
  let depth = 0;
  let last = value;
  for (let next; (next = Object.getPrototypeOf(last) as object | null); depth++) last = next;
  return Object.hasOwn(last, 'isPrototypeOf') ? depth : NaN;
}

/** Fake timers put a subclass in Date's place, whose instances name the real one as their maker. */
function isFakedDate(value: object): boolean {
  if (Object.getPrototypeOf(value) === Date.prototype) return true;
  const { prototype } = value.constructor as { prototype?: object };
  return Object.hasOwn(value, 'constructor') && prototype !== undefined && depthOf(prototype) === 1;
}

function isBufferPrototype(prototype: unknown): boolean {
  return Object.hasOwn(prototype as object, 'readUInt8');
}
