/** A statement that the server refused for its size. It has also closed the connection. */
export class PacketTooLarge extends Error {
  constructor(
    bytes: number,
    limit: number,
    override readonly cause: Error,
  ) {
    super(
      `A statement of ${bytes} bytes is over MySQL's max_allowed_packet of ${limit}, so it was ` +
        'refused and its transaction rolled back. Send less at once, or raise that setting.',
    );
  }
}

/** The size of the packet that runs a prepared statement with these parameters. */
export function executeBytes(params: readonly unknown[]): number {
  let bytes = 11 + Math.ceil(params.length / 8) + 2 * params.length;
  for (const param of params) {
    if (typeof param === 'string' || ArrayBuffer.isView(param)) {
      const length = typeof param === 'string' ? Buffer.byteLength(param) : param.byteLength;
      bytes += length + (length < 251 ? 1 : length < 2 ** 16 ? 3 : length < 2 ** 24 ? 4 : 9);
    } else if (param !== null) bytes += 8;
  }
  return bytes;
}
