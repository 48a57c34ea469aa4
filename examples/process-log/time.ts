import { InputError, quote } from './input-error.js';

export interface TimeOptions {
  /** For dates that end with the year. */
  readonly dateOrder?: 'dmy' | 'mdy';
  /** For times that state none. */
  readonly utcOffset?: string;
}

const DATE = /(?<first>\d{1,4})[-/.](?<second>\d\d?)[-/.](?<third>\d{1,4})/;
const CLOCK = /(?<hour>\d\d?):(?<minute>\d\d)(?::(?<seconds>\d\d)(?:[.,](?<fraction>\d+))?)?/;
const ZONE = /Z|UTC|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?/;
const TIME = new RegExp(
  `^${DATE.source}(?:(?:T|,? )${CLOCK.source}(?: ?(?<half>[AP]M))?)?(?: ?(?<zone>${ZONE.source}))?$`,
  'i',
);
export const UTC_OFFSET = new RegExp(`^(?:${ZONE.source})$`, 'i');

/** Reads an instant, to the millisecond. `new Date(text)` would guess the order and the zone. */
export function parseTime(text: string, line: number, options: TimeOptions): Date {
  const fault = (problem: string) => new InputError(`Line ${line}: ${quote(text)} ${problem}`);
  const parts: Partial<Record<string, string>> = TIME.exec(text.replace(/\s+/g, ' '))?.groups ?? {};
  const { first = '', second = '', third = '', hour = '0', minute = '00', seconds = '00' } = parts;
  const { fraction = '', half, zone = options.utcOffset } = parts;

  let [year, month, day] = [first, second, third];
  if (first.length !== 4) {
    if (third.length !== 4) throw fault('is not a time. Write it like 2024-03-31 14:05:00+02:00.');
    if (!options.dateOrder) {
      throw fault('may start with the day or the month. Add --date-order dmy or --date-order mdy.');
    }
    [year, month, day] =
      options.dateOrder === 'dmy' ? [third, second, first] : [third, first, second];
  }
  if (!zone) throw fault('has no UTC offset. Add one for the file, as in --utc-offset +01:00.');

  const hours = half ? (Number(hour) % 12) + (half.toUpperCase() === 'PM' ? 12 : 0) : hour;
  const clock = `${pad(hours)}:${minute}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  const iso = `${year}-${pad(month)}-${pad(day)}T${clock}Z`;
  const local = new Date(iso);
  // Date turns 30 February into a day in March.
  if (local.toJSON() !== iso || (half && Number(hour) > 12)) {
    throw fault('does not exist. Correct it, or check the order of day and month.');
  }
  return new Date(local.getTime() - minutesEast(zone) * 60_000);
}

function minutesEast(zone: string): number {
  const digits = zone.replace(/\D/g, '');
  const minutes = Number(digits.slice(0, 2)) * 60 + Number(digits.slice(2));
  return zone.startsWith('-') ? -minutes : minutes;
}

function pad(value: string | number): string {
  return String(value).padStart(2, '0');
}
