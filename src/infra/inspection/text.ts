// How the command line and the dashboard write what is stored.
import type { EventRow } from '../stores/records.js';

/** As the ids of events and jobs are stored. */
export const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
export const MASK = '***';
/** What is stored for an event that has none. */
export const NO_DATA = '{"$":"undefined"}';

/** C0, DEL and C1, the bidirectional controls, line separators, and halves of a surrogate pair. */
const UNPRINTABLE = /[\p{Control}\p{Bidi_Control}\u2028\u2029\p{Surrogate}]/gu;

/** Writes whatever could drive a terminal, or reorder a line, as a JSON escape, so JSON text keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** For text that an application stored, such as an error that quotes a connection URL. */
export function maskUrlPasswords(text: string): string {
  return text
    .replace(/(:\/\/[^\s:/]{0,256}:)(?!\d+[/\s])\S{0,2048}@/g, `$1${MASK}@`)
    .replace(/([?&](?:password\d?|sslpassword|pwd)=)[^\s&'"]+/gi, `$1${MASK}`);
}

export function timeOf({ recordedAt }: Pick<EventRow, 'recordedAt'>): string {
  const time = new Date(recordedAt);
  return Number.isNaN(time.getTime()) ? String(recordedAt) : time.toISOString();
}

export function aggregateOf(row: Pick<EventRow, 'aggregateType' | 'aggregateId'>): string {
  return `${row.aggregateType} ${row.aggregateId}`;
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;
}

export function duration(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 1) return `${Math.round(ms)}ms`;
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
