import { Column, getTableName, is, Param, SQL, Table } from 'drizzle-orm';
import { brandOf, builtInOf } from '../../domain/built-ins.js';
import { cellText } from '../stores/app-tables.js';

/** A value as a primitive, which later mutation cannot reach. Equal values have equal prints. */
export type Print = string | number | bigint | boolean | null | undefined;

/** Keeps `[]` apart from the text '[]', in a column that can hold both. */
const OBJECT = '\x02';

const identities = new WeakMap<object, number>();
let lastIdentity = 0;

/**
 * Plain data is printed as it is, since a column's type may encode one value differently each time,
 * as encryption does. An instance of a class can hide its state, so there the encoding must serve.
 */
export function printOf(column: Column, value: unknown): Print {
  if (typeof value !== 'object' || value === null)
    return Number.isNaN(value) ? 'NaN' : (value as Print);
  return OBJECT + printOfObject(column, value);
}

function printOfObject(column: Column, value: object): string {
  const instances: object[] = [];
  const visible = describe(value, instances, []);
  if (instances.length === 0 || is(value, SQL)) return visible;
  const encoded = (): string => describe(column.mapToDriverValue(value), [], []);
  const sent = encoded();
  if (sent === encoded()) return sent;
  return `${visible}#${instances.map(identityOf).join()}`;
}

/** One text for several prints, in which a number equals its digits. */
export function tokenOf(prints: readonly Print[]): string {
  return prints
    .map((print) => (print === null || print === undefined ? '\x01' : String(print)))
    .join('\0');
}

/** A token, for a message. */
export function readable(token: string): string {
  return token.replaceAll(OBJECT, '').replaceAll('\x01', 'NULL').replaceAll('\0', ', ');
}

/** Adds the instances of classes that it meets to `instances`. */
function describe(value: unknown, instances: object[], path: object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return String(value);
  if (brandOf(value) === 'Date') return `@${(value as Date).getTime()}`;
  if (ArrayBuffer.isView(value)) return `x${cellText(value)}`;
  if (brandOf(value) === 'ArrayBuffer') return `x${cellText(new Uint8Array(value as ArrayBuffer))}`;
  if (path.includes(value)) return '^';
  path.push(value);
  const text = contentOf(value, instances)
    .map((item) => describe(item, instances, path))
    .join();
  path.pop();
  return Array.isArray(value) ? `[${text}]` : `{${text}}`;
}

function contentOf(value: object, instances: object[]): unknown[] {
  const builtIn = builtInOf(value);
  if (builtIn === 'Array' || builtIn === 'Map' || builtIn === 'Set')
    return [...(value as unknown[])];
  const properties = Object.entries(value as Record<string, unknown>).flatMap((entry) =>
    entry[1] === undefined ? [] : entry,
  );
  const { toJSON, toString } = value as { toJSON?: () => unknown; toString?: () => string };
  const plain = builtIn === 'Object' || Object.getPrototypeOf(value) === null;
  if (plain && typeof toJSON !== 'function') return properties;
  if (is(value, SQL)) return value.queryChunks;
  if (is(value, Param)) return [value.value];
  if (is(value, Column)) return [value.name];
  if (is(value, Table)) return [getTableName(value)];
  instances.push(value);
  return [...properties, toJSON?.call(value), toString?.call(value)];
}

function identityOf(instance: object): number {
  if (!identities.has(instance)) identities.set(instance, ++lastIdentity);
  return identities.get(instance) as number;
}
