import { readFileSync } from 'node:fs';
import { CsvError, type Options, parse } from 'csv-parse/sync';
import type { Step } from './case.js';
import { decode } from './decode.js';
import { InputError, quote } from './input-error.js';
import { parseTime, type TimeOptions } from './time.js';

export interface ReadOptions extends TimeOptions {
  /** The names of the three columns. */
  readonly case: string;
  readonly activity: string;
  readonly time: string;
  readonly encoding?: string;
}

export interface Row extends Step {
  readonly line: number;
}

/** The rows of each case, in the file's order. */
export type Log = ReadonlyMap<string, readonly Row[]>;

const COLUMNS = ['case', 'activity', 'time'] as const;
const DELIMITERS = [',', ';', '\t', '|'];
/** How far down the header may be, under a title. */
const HEADER_LINES = 20;
const MAX_ID_LENGTH = 512;

/** Checks the whole file, so that a fault in it is found before anything is stored. */
export function readLog(path: string, options: ReadOptions): Log {
  const text = decode(readBytes(path), options.encoding).replace(/\r\n?/g, '\n').normalize();
  const header = findHeader(text, options);
  const log = new Map<string, Row[]>();

  forEachRecord(text, header, (cells, line) => {
    if (cells.length < header.width || cells.slice(header.width).some(Boolean)) {
      throw new InputError(
        `Line ${line}: ${quote(cells.join(header.delimiter))} has ${cells.length} values, and ` +
          `the header has ${header.width}. Complete or remove the row, and put quotes around a ` +
          `value that holds ${quote(header.delimiter)}.`,
      );
    }
    const [id = '', activity = '', time = ''] = COLUMNS.map((column, index) => {
      const value = cells[header.positions[index] ?? -1];
      if (value) return value;
      throw new InputError(
        `Line ${line}: the column ${quote(options[column])} is empty. Fill it or remove the row.`,
      );
    });
    if (id.length > MAX_ID_LENGTH) {
      throw new InputError(
        `Line ${line}: the case ${quote(id)} has over ${MAX_ID_LENGTH} characters. Shorten it.`,
      );
    }
    const rows = log.get(id) ?? [];
    rows.push({ activity, at: parseTime(time, line, options), line });
    log.set(id, rows);
  });
  return log;
}

function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new InputError(`Cannot read the log: ${(error as Error).message}`);
  }
}

interface Header {
  readonly line: number;
  readonly delimiter: string;
  readonly width: number;
  /** Where each of `COLUMNS` is. */
  readonly positions: readonly number[];
}

/** The header is the first line that some delimiter splits into the wanted names. */
function findHeader(text: string, options: ReadOptions): Header {
  const fold = (name: string): string => name.trim().normalize().toLowerCase();
  const candidates = text.split('\n', HEADER_LINES).flatMap((source, index) =>
    DELIMITERS.map((delimiter) => {
      const [cells = []] = parse(source, { delimiter, trim: true, skip_records_with_error: true });
      const names = cells.map(fold);
      const positions = COLUMNS.map((column) => names.indexOf(fold(options[column])));
      const missing = COLUMNS.filter((_, column) => positions[column] === -1);
      const width = names.findLastIndex(Boolean) + 1;
      return { line: index + 1, delimiter, width, positions, cells, names, missing };
    }),
  );
  const best = candidates.reduce((a, b) =>
    (a.missing.length - b.missing.length || (a.width > 1 ? 0 : b.width - a.width)) > 0 ? b : a,
  );
  const { line, cells, names, missing, positions } = best;
  if (best.width === 0) throw new InputError('The file has no header. Start it with one.');
  if (missing.length > 0) {
    throw new InputError(
      `Line ${line}: no column is named ${missing.map((c) => quote(options[c])).join(' or ')}. ` +
        `Choose from ${cells.slice(0, 40).map(quote).join(', ')} with ` +
        `${missing.map((column) => `--${column}`).join(', ')}.`,
    );
  }
  const twice = names.find((name, i) => positions.includes(i) && names.lastIndexOf(name) !== i);
  if (twice) throw new InputError(`Line ${line}: two columns are ${quote(twice)}. Rename one.`);
  return best;
}

/** Gives the trimmed cells of each row below the header that is not blank, and its first line. */
function forEachRecord(
  text: string,
  header: Header,
  take: (cells: string[], line: number) => void,
): void {
  const lines = text.split('\n');
  let next = header.line + 1;
  const options: Options = {
    delimiter: header.delimiter,
    relax_column_count: true,
    trim: true,
    on_record(record, info) {
      const cells = record.map((cell) => cell.trim());
      if (cells.some(Boolean)) take(cells, next);
      next = header.line + info.lines + 1;
      return null;
    },
  };
  try {
    parse(lines.slice(header.line).join('\n'), options);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new InputError(
      `Line ${next}: ${quote(lines[next - 1] ?? '')} has a stray or unclosed quote. Put quotes ` +
        'around the whole value, and double each quote inside it.',
    );
  }
}
