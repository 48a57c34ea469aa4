import { brandOf } from '../../../domain/built-ins.js';

const OTHER_ESCAPE = /\\[^"\\]/;

/** A parameter as the server reads it, for statements that bypass a driver's own conversion. */
export function textOf(value: unknown, delimiter = ','): string | null {
  if (value === null || value === undefined) return null;
  if (typeof value !== 'object') return (value as string | number).toString();
  if (Array.isArray(value)) return `{${listOf(value, delimiter)}}`;
  if (ArrayBuffer.isView(value))
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
  return brandOf(value) === 'Date' ? (value as Date).toISOString() : JSON.stringify(value);
}

/** JSON escapes quotes and backslashes as an array does, in a third of the time. Its other escapes differ. */
function listOf(values: readonly unknown[], delimiter: string): string {
  const json = delimiter === ',' && values.every(isPlain) ? JSON.stringify(values) : undefined;
  if (json && !OTHER_ESCAPE.test(json)) return json.slice(1, -1);
  return values.map((value) => elementOf(value, delimiter)).join(delimiter);
}

function isPlain(value: unknown): boolean {
  return typeof value === 'string' || value === null || Number.isFinite(value);
}

function elementOf(value: unknown, delimiter: string): string {
  const text = textOf(value, delimiter);
  if (text === null || Array.isArray(value)) return text ?? 'NULL';
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
