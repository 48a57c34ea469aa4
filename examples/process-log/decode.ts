import { InputError, quote } from './input-error.js';

/** Follows a byte-order mark, then `--encoding`, then UTF-8. It never guesses a code page. */
export function decode(bytes: Buffer, stated = 'utf-8'): string {
  const encoding = markedEncoding(bytes) ?? stated;
  const text = decodeAs(bytes, encoding, false);
  try {
    decodeAs(bytes, encoding, true);
    if (!text.includes('\0')) return text;
  } catch {
    // The lenient text shows where.
  }
  const lines = text.split(/\r\n|\r|\n/);
  const index = lines.findIndex((line) => /[\0\ufffd]/.test(line));
  throw new InputError(
    `Line ${index + 1}: ${quote(lines[index] ?? '')} is not ${encoding} text. Save the file as ` +
      'CSV in UTF-8, or name its encoding, as in --encoding windows-1252 or --encoding utf-16le.',
  );
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 3);
  if (start === 'efbbbf') return 'utf-8';
  if (start.startsWith('fffe')) return 'utf-16le';
  return start.startsWith('feff') ? 'utf-16be' : undefined;
}

function decodeAs(bytes: Buffer, encoding: string, fatal: boolean): string {
  try {
    const decoder = new TextDecoder(encoding, { fatal });
    // Without `stream`, some releases of Node read windows-1252 as Latin-1, and lose € and ’.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new InputError(`--encoding ${quote(encoding)} is not known. Try utf-8 or windows-1252.`);
  }
}
