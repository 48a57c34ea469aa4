import type { Column } from 'drizzle-orm';

export type ValueKind =
  'string' | 'number' | 'bigint' | 'boolean' | 'date' | 'buffer' | 'json' | 'array' | 'custom';

const KINDS = new Map<string, ValueKind>();

/** What a column's values are in the program. Drizzle 1.0 says it in two words, such as `object date`. */
export function valueKindOf(column: Column): ValueKind {
  // On 0.45, which has no codecs, `dimensions` is the length of a vector.
  if ('codec' in column && (column as { dimensions?: number }).dimensions) return 'array';
  let kind = KINDS.get(column.dataType);
  if (!kind) {
    const [base, detail] = column.dataType.split(' ');
    const object = detail === 'date' || detail === 'buffer' ? detail : 'json';
    KINDS.set(column.dataType, (kind = base === 'object' ? object : (base as ValueKind)));
  }
  return kind;
}
