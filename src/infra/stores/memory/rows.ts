import type { Comparison, EventRow, Tally } from '../records.js';

export type Fields = Record<string, unknown>;

type Scalar = string | number;

export function matches(row: object, where: object): boolean {
  return Object.entries(where).every(([column, condition]: [string, unknown]) => {
    const value = (row as Fields)[column] as Scalar | null;
    if (condition === undefined) return true;
    if (typeof condition !== 'object' || condition === null) return value === condition;
    const {
      in: among,
      notIn,
      gt,
      gtByPartition,
      lte,
      lteByPartition,
      startsWith,
      contains,
    } = condition as Comparison<Scalar>;
    if (value === null || (among && !among.includes(value)) || notIn?.includes(value)) return false;
    if (startsWith !== undefined && !String(value).startsWith(startsWith)) return false;
    if (contains !== undefined && !String(value).includes(contains)) return false;
    if (gtByPartition && value <= (gtByPartition[(row as Fields).partition as number] ?? value))
      return false;
    if (lteByPartition && value > (lteByPartition[(row as Fields).partition as number] ?? value))
      return false;
    return (gt === undefined || value > gt) && (lte === undefined || value <= lte);
  });
}

export function ascending(columns: readonly string[]): (a: object, b: object) => number {
  return (a, b) => {
    for (const column of columns) {
      const left = (a as Fields)[column] as Scalar;
      const right = (b as Fields)[column] as Scalar;
      if (left < right) return -1;
      if (left > right) return 1;
    }
    return 0;
  };
}

/** A copy, as `Selection.clip` describes. */
export function clipped(row: object, length: number | undefined): object {
  const copy: Record<string, unknown> = { ...row };
  if (length === undefined) return copy;
  if (typeof copy.error === 'string') copy.error = copy.error.slice(0, length);
  for (const name of ['data', 'metadata', 'result']) {
    const value = copy[name];
    if (typeof value === 'string' && Buffer.byteLength(value) > length) copy[name] = '';
  }
  return copy;
}

export function tallyOf(events: readonly EventRow[]): Tally {
  const oldest = events.reduce((least, { recordedAt }) => Math.min(least, recordedAt), Infinity);
  return { count: events.length, oldest };
}
