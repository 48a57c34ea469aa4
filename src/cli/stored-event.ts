import { timeOf } from '../infra/inspection/text.js';
import type { EventRow } from '../infra/stores/records.js';

/**
 * One line of JSON. Payloads are passed on as stored, never decoded: that needs no codec, and
 * loses nothing. Text that is not JSON comes as a string, in `rawData` or `rawMetadata`.
 */
export function eventJson(row: EventRow, extra?: object): string {
  const { position, id, type, aggregateType, aggregateId, version, schemaVersion } = row;
  const recordedAt = timeOf(row);
  const fields = { position, id, type, aggregateType, aggregateId, version, schemaVersion };
  return (
    JSON.stringify({ ...extra, ...fields, recordedAt }).slice(0, -1) +
    member('data', 'rawData', row.data) +
    member('metadata', 'rawMetadata', row.metadata) +
    '}'
  );
}

function member(name: string, rawName: string, stored: string): string {
  try {
    JSON.parse(stored);
  } catch {
    return `,"${rawName}":${JSON.stringify(stored)}`;
  }
  // In valid JSON these can only stand between tokens.
  return `,"${name}":${stored.replace(/[\t\n\r]/g, ' ')}`;
}
