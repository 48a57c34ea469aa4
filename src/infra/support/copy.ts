import { builtInOf } from '../../domain/built-ins.js';

/** A deep copy of plain data. An instance of one of the application's classes is kept as it is. */
export function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  switch (builtInOf(value)) {
    case 'Array':
      return (value as unknown[]).map(copyOf);
    case 'Date':
      return new Date((value as Date).getTime());
    case 'Buffer':
      return Buffer.from(value as Buffer);
    case 'Uint8Array':
      return (value as Uint8Array).slice();
    case 'Object':
      return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, copyOf(item)]));
    default:
      return value;
  }
}
