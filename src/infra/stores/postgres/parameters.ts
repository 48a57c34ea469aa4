import { brandOf } from '../../../domain/built-ins.js';

/** A parameter as the server reads it, for statements that bypass a driver's own conversion. */
export function textOf(value: unknown): string | null {
  if (value === null || value === undefined) return null;
  if (typeof value !== 'object') return (value as string | number).toString();
  if (Array.isArray(value)) return `{${value.map(elementOf).join()}}`;
  if (ArrayBuffer.isView(value))
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
  return brandOf(value) === 'Date' ? (value as Date).toISOString() : JSON.stringify(value);
}

function elementOf(value: unknown): string {
  const text = textOf(value);
  if (text === null || Array.isArray(value)) return text ?? 'NULL';
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
