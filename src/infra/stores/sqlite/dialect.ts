import { ignore } from '../../support/async.js';
import type { AppendConflict, StreamRow } from '../port.js';
import type { NewEvent } from '../records.js';
import type { Dialect, SqlStoreOptions } from '../sql/dialect.js';
import { appendedValues } from '../sql/record-sql.js';
import type { StreamKey } from '../stream-pages.js';
import { conflictWith, type StreamEnd } from '../stream-version.js';
import type { Connection } from './connection.js';
import { createDb, type SqliteDatabase } from './drizzle.js';
import { codeOf } from './errors.js';
import { sqliteJobs } from './jobs.js';
import { readPackedEvents } from './packed-events.js';
import { sqliteTables } from './tables.js';

const STREAM = 'from aftercommit_events where aggregate_type = ? and aggregate_id = ?';
const STREAM_END = `select version || ' ' || id ${STREAM} order by version desc limit 1`;
const APPEND = `insert into aftercommit_events
  (id, aggregate_type, aggregate_id, version, type, schema_version, data, metadata, recorded_at, "partition")
  values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;

export function sqliteDialect<Schema extends Record<string, unknown>>(
  options: SqlStoreOptions<Schema>,
): Dialect<Connection, SqliteDatabase<Schema>> {
  return {
    quote: (identifier) => `"${identifier}"`,
    placeholder: () => '?',
    clock: "select cast(unixepoch('subsec') * 1000 as integer)",
    contains: (text, part) => `instr(${text}, ${part}) > 0`,
    rows: (connection, text, params) => connection.prepareRaw(text).all(...params) as unknown[][],
    run: (connection, text, params) => connection.prepare(text).run(...params).changes,
    readStream,
    readStreams,
    readSmallEvents: readPackedEvents,
    append,
    // A writing transaction already shuts out every other writer.
    lockStream: ignore,
    createDb: (router) => createDb(router, options),
    jobs: sqliteJobs,
    tables: sqliteTables(options),
  };
}

/**
 * One string a row, which the driver hands over in half the time of its columns. JSON cannot hold
 * the separator; and node:sqlite may end a text at NUL.
 */
const PACKED = "printf('%d %s %d %s\x01%s', version, id, schema_version, data, type)";

// SQLite compiles a statement again whenever a parameter in its LIMIT is bound.
const readOne = memoized(
  (limit) => `select ${PACKED} ${STREAM} and version > ? order by version limit ${limit}`,
);
const readMany = memoized(
  (limit) => `select json_quote(aggregate_id) || char(1) || ${PACKED} from aftercommit_events
    where aggregate_type = ? and aggregate_id in (select value from json_each(?))
    order by aggregate_id, version limit ${limit}`,
);

function readStream(
  connection: Connection,
  type: string,
  id: string,
  afterVersion: number,
  limit: number,
): StreamRow[] {
  const rows = connection.prepare(readOne(limit)).pluck().all(type, id, afterVersion) as string[];
  return rows.map((row) => unpack(row, 0));
}

function readStreams(
  connection: Connection,
  type: string,
  ids: readonly string[],
  limit: number,
): [string, StreamRow][] {
  const rows = connection
    .prepare(readMany(limit))
    .pluck()
    .all(type, JSON.stringify(ids)) as string[];
  return rows.map((row) => {
    const idEnd = row.indexOf('\x01');
    return [JSON.parse(row.slice(0, idEnd)) as string, unpack(row, idEnd + 1)];
  });
}

function unpack(row: string, start: number): StreamRow {
  const idAt = row.indexOf(' ', start) + 1;
  const schemaVersionAt = row.indexOf(' ', idAt) + 1;
  const dataAt = row.indexOf(' ', schemaVersionAt) + 1;
  const typeAt = row.indexOf('\x01', dataAt) + 1;
  return [
    row.slice(typeAt),
    Number(row.slice(schemaVersionAt, dataAt - 1)),
    row.slice(dataAt, typeAt - 1),
    Number(row.slice(start, idAt - 1)),
    row.slice(idAt, schemaVersionAt - 1),
  ];
}

/** The statement cache finds a string that it has seen without reading it again. */
function memoized(build: (limit: number) => string): (limit: number) => string {
  let last = { limit: NaN, text: '' };
  return (limit) => (last = last.limit === limit ? last : { limit, text: build(limit) }).text;
}

function append(connection: Connection, events: readonly NewEvent[]): AppendConflict | undefined {
  const insert = connection.prepare(APPEND);
  for (const event of events) {
    const conflict = event.follows !== undefined && conflictWith(event, endOf(connection, event));
    if (conflict) return conflict;
    try {
      insert.run(...appendedValues(event));
    } catch (error) {
      if (codeOf(error) !== 'SQLITE_CONSTRAINT_UNIQUE') throw error;
      return { event, actualVersion: endOf(connection, event)?.version ?? 0 };
    }
  }
  return undefined;
}

function endOf(connection: Connection, stream: StreamKey): StreamEnd | undefined {
  const statement = connection.prepare(STREAM_END).pluck();
  const row = statement.get(stream.aggregateType, stream.aggregateId) as string | undefined;
  if (row === undefined) return undefined;
  return { version: parseInt(row), id: row.slice(row.indexOf(' ') + 1) };
}
