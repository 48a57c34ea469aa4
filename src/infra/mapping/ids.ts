import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { type Cell, columnOf } from '../stores/app-tables.js';
import type { Part } from './layout.js';
import { valueKindOf } from '../stores/value-kind.js';

const INTEGER = /^(0|-?[1-9]\d*)$/;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** A wider value in a comparison with these columns is an SQL error, not a miss. */
const BITS: Partial<Record<string, number>> = {
  PgSmallInt: 16,
  PgSmallSerial: 16,
  PgInteger: 32,
  PgSerial: 32,
  PgBigInt64: 64,
  PgBigSerial64: 64,
};

/** An id as a value of its column; nothing if the column could never give it back exactly. */
export function idValue(root: Part, id: string): unknown {
  const column = columnOf(root, root.link);
  const kind = valueKindOf(column);
  if (kind === 'custom') return id;
  if (kind !== 'number' && kind !== 'bigint')
    return column.getSQLType() !== 'uuid' || UUID.test(id) ? id : undefined;
  if (!INTEGER.test(id)) return undefined;
  const bits = BITS[column.columnType];
  // Any integer column holds four digits.
  if (bits && id.length > 4 && BigInt.asIntN(bits, BigInt(id)) !== BigInt(id)) return undefined;
  if (kind === 'bigint') return BigInt(id);
  return Number.isSafeInteger(Number(id)) ? Number(id) : undefined;
}

/** The same, for the driver. */
export function idCell(root: Part, id: string): Cell {
  const value = idValue(root, id);
  return value === undefined ? undefined : root.codec.encode(columnOf(root, root.link), value);
}

export function idOf(root: Part, cell: Cell): string {
  return String(root.codec.decode(columnOf(root, root.link), cell));
}

/** Then only an aggregate's own asynchronous context may turn its id into a cell, or back. */
export function hasCustomId(root: Part): boolean {
  return valueKindOf(columnOf(root, root.link)) === 'custom';
}

export function versionOf(root: Part, cell: Cell): number {
  return Number(root.codec.decode(columnOf(root, root.version), cell) ?? 0);
}

export function versionCell(root: Part, version: number): Cell {
  const column = columnOf(root, root.version);
  return root.codec.encode(column, valueKindOf(column) === 'bigint' ? BigInt(version) : version);
}

/**
 * Databases pad and trim the spaces of some text columns, and take a 0 as "generate a key". A type
 * of the application's may do anything.
 */
export function mayBeAltered(root: Part, id: string): boolean {
  const column = columnOf(root, root.link);
  const padded = column.getSQLType().startsWith('char');
  return id === '0' || id.endsWith(' ') || padded || hasCustomId(root);
}

export function cannotHold(type: string, id: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `The id column of ${quote(type)} cannot hold ${quote(id)} exactly.`,
  );
}
