// One string a row, which the driver hands over in two thirds of the time of eleven columns.
import type { EventRow } from '../records.js';
import type { Connection } from './connection.js';

const END = '\x01';
/** For `data`, `metadata` and the small columns. */
const FORMAT = ['%s', '%s', '%d', '%s', '%s', '%s', '%d', '%s', '%d', '%d', '%d', ''].join(END);
const SMALL_COLUMNS =
  'position, id, aggregate_type, aggregate_id, version, type, schema_version, recorded_at, "partition"';

/** Gives nothing if a value holds the separator. */
export function readPackedEvents(
  connection: Connection,
  payloads: string,
  source: string,
  params: readonly unknown[],
): EventRow[] | undefined {
  const rows = connection
    .prepare(`select printf('${FORMAT}', ${payloads}, ${SMALL_COLUMNS}) ${source}`)
    .pluck()
    .all(...params) as string[];
  const events = rows.map(unpack);
  return events.every((event) => event !== undefined) ? events : undefined;
}

function unpack(row: string): EventRow | undefined {
  const dataEnd = row.indexOf(END);
  // Joining makes a copy. A mere slice would keep the data in memory for as long as a handler keeps an id.
  const rest = END + row.slice(dataEnd + 1);
  let at = 1;
  const next = (): string => rest.slice(at, (at = rest.indexOf(END, at) + 1) - 1);
  const metadata = next();
  const event = {
    position: Number(next()),
    id: next(),
    aggregateType: next(),
    aggregateId: next(),
    version: Number(next()),
    type: next(),
    schemaVersion: Number(next()),
    data: row.slice(0, dataEnd),
    metadata,
    recordedAt: Number(next()),
    partition: Number(next()),
  };
  return at === rest.length ? event : undefined;
}
