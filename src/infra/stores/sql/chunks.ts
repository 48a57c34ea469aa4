/** Well below the smallest limit on packets that servers are run with. */
const MAX_BYTES = 256 * 1024;
/** What a protocol adds to a value, and the size of a number. */
const BYTES_PER_VALUE = 16;

/** About how many bytes a row takes in a statement, and never fewer. */
export function bytesOf(row: object): number {
  let bytes = 0;
  for (const value of Object.values(row)) {
    bytes += BYTES_PER_VALUE;
    // Counting exactly pays only for a long text.
    if (typeof value === 'string')
      bytes += value.length < 64 ? value.length * 3 : Buffer.byteLength(value);
    else if (ArrayBuffer.isView(value)) bytes += value.byteLength;
  }
  return bytes;
}

/** Splits rows so that no statement meets a limit on parameters or on packet size. */
export function chunks<Row extends object>(
  rows: readonly Row[],
  maxRows = 256,
  maxBytes = MAX_BYTES,
): Row[][] {
  const all: Row[][] = [];
  let current: Row[] = [];
  let bytes = 0;
  for (const row of rows) {
    const size = bytesOf(row);
    if (current.length >= maxRows || (current.length > 0 && bytes + size > maxBytes)) {
      all.push(current);
      current = [];
      bytes = 0;
    }
    current.push(row);
    bytes += size;
  }
  return current.length > 0 ? [...all, current] : all;
}
