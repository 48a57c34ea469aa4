import { pause } from '../../support/async.js';
import { versionTaken } from '../ending.js';
import type { AppendConflict, HeadRequest, LogHead, StreamRow } from '../port.js';
import { type NewEvent, PROJECTION_BAR } from '../records.js';
import { chunks } from '../sql/chunks.js';
import { appendedValues, text } from '../sql/record-sql.js';
import type { StreamKey } from '../stream-pages.js';
import { conflictWith, type StreamEnd } from '../stream-version.js';
import type { Client } from './client.js';
import { DUPLICATE_ENTRY, numberOf } from './errors.js';

const ROWS_PER_INSERT = 128;
const MAX_INSERT_BYTES = 2 * 1024 * 1024;
const POSITIONS_PER_STEP = 1000;
/** A duplicate position, a lock that was not free, a deadlock: another process was quicker. */
const LOST_RACE = new Set([DUPLICATE_ENTRY, 1205, 1213]);
const MAX_LOST_RACES = 6;
/** Until then, a locked row is more likely being given its position by another process. */
const LOST_RACES_BEFORE_OVERTAKING = 3;

const STREAM = 'from aftercommit_events where aggregate_type = ? and aggregate_id = ?';
const STREAM_ROW = 'type, schema_version, data, version, id';
const INSERT =
  'insert into aftercommit_events (id, aggregate_type, aggregate_id, version, type, schema_version, data, metadata, recorded_at, `partition`) values ';
const HEAD = 'select coalesce(max(position), 0) from aftercommit_events';
/** The position of the last event, its id, and the id at another position. */
const END = `(${HEAD}) as position,
  (select id from aftercommit_events where position = (${HEAD})) as id,
  (select id from aftercommit_events where position = ?) as landmark`;
const ANY_PROJECTION = 'select 1 from aftercommit_subscription_workers where id = ? limit 1';
const BY_SEQUENCE = 'aftercommit_events force index (aftercommit_events_sequence)';

/** An old snapshot keeps an entry in this index for every event since, so a full search grows. */
const RECENT = `select ${END},
  (select sequence from aftercommit_events force index (aftercommit_events_unplaced)
   where position is null and sequence > (select max(sequence) - 500 from aftercommit_events) limit 1)`;

/** One statement, so that the head and the rows come from one snapshot. */
const unplaced = (
  limit: number,
): string => `select head.*, next.sequence, next.aggregate_type, next.aggregate_id
  from (select ${END}) as head
  left join (select sequence, aggregate_type, aggregate_id
             from aftercommit_events force index (aftercommit_events_unplaced)
             where position is null order by position, sequence limit ${limit}) as next on true
  order by next.sequence`;

export async function readStream(
  client: Client,
  type: string,
  id: string,
  afterVersion: number,
  limit: number,
): Promise<StreamRow[]> {
  // A serializable read locks what it scans, and a range scan ends on the next aggregate's row.
  const version = client.serializable ? 'version + 0' : 'version';
  // mysql2 sends numbers as doubles, which MySQL 8 refuses as a LIMIT.
  const sql = `select ${STREAM_ROW} ${STREAM} and ${version} > ? order by version limit ${Math.trunc(limit)}`;
  const rows = await client.execute(sql, [type, id, afterVersion]);
  return rows.map(streamRow);
}

export async function readStreams(
  client: Client,
  type: string,
  ids: readonly string[],
  limit: number,
): Promise<[string, StreamRow][]> {
  const padded = pad(ids);
  const rows = await client.execute(
    `select ${STREAM_ROW}, aggregate_id from aftercommit_events force index (primary)
     where aggregate_type = ? and aggregate_id in (${padded.map(() => '?').join()})
     order by aggregate_id, version limit ${Math.trunc(limit)}`,
    [type, ...padded],
  );
  return rows.map((row) => [text(row[5]), streamRow(row)]);
}

export async function append(
  client: Client,
  events: readonly NewEvent[],
): Promise<AppendConflict | undefined> {
  for (const chunk of chunksFor(client, events)) {
    const conflict = await checkEnds(client, chunk);
    if (conflict) return conflict;
    if (chunk.length > 1 && (await tryInsert(client, chunk))) continue;
    // A failed statement leaves nothing behind, so row by row shows which one is taken.
    for (const event of chunk) {
      if (await tryInsert(client, [event])) continue;
      const end = await endOf(client, event);
      return { event, actualVersion: Math.max(event.version, end?.version ?? 0) };
    }
  }
  return undefined;
}

export function appendAtOnce(
  client: Client,
  events: readonly NewEvent[],
): Promise<unknown> | undefined {
  if (events.length > 1 && chunksFor(client, events).length > 1) return undefined;
  return checkAndInsert(client, events);
}

async function checkAndInsert(client: Client, events: readonly NewEvent[]): Promise<void> {
  await client.setLockWait(0);
  if (await checkEnds(client, events)) throw versionTaken();
  await insert(client, events);
}

/**
 * Finds an event that would not follow the last of its stream. It is a query of its own, because as
 * part of the INSERT it would lock the rows that it reads, and keep them from getting their positions.
 */
async function checkEnds(
  client: Client,
  events: readonly NewEvent[],
): Promise<AppendConflict | undefined> {
  const firsts = events.filter(({ follows }) => follows !== undefined);
  if (firsts.length === 0) return undefined;
  const padded = pad(firsts);
  const range = 'aggregate_type = ? and aggregate_id = ? and version >= ?';
  const rows = await client.execute(
    `select id from aftercommit_events force index (primary)
     where ${padded.map(() => range).join(' or ')} limit ${padded.length + 1}`,
    padded.flatMap((event) => [event.aggregateType, event.aggregateId, event.version - 1]),
  );
  // If all is well, those are the events that they follow, and no others.
  const expected = new Set(firsts.flatMap(({ follows }) => follows || []));
  if (rows.length === expected.size && rows.every(([id]) => expected.has(text(id))))
    return undefined;
  for (const event of firsts) {
    const conflict = conflictWith(event, await endOf(client, event));
    if (conflict) return conflict;
  }
  return undefined;
}

async function endOf(client: Client, stream: StreamKey): Promise<StreamEnd | undefined> {
  const [row] = await client.execute(`select version, id ${STREAM} order by version desc limit 1`, [
    stream.aggregateType,
    stream.aggregateId,
  ]);
  return row && { version: Number(row[0]), id: text(row[1]) };
}

/** To a power of two, so that a few prepared statements serve every size. */
function pad<T>(items: readonly T[]): T[] {
  const length = 2 ** Math.ceil(Math.log2(items.length));
  return Array.from({ length }, (_, index) => (items[index] ?? items[0]) as T);
}

function streamRow(row: readonly unknown[]): StreamRow {
  return [text(row[0]), Number(row[1]), text(row[2]), Number(row[3]), text(row[4])];
}

/**
 * Sequence numbers commit out of order, so readers follow positions instead, given here to rows
 * that are already visible. It is one statement with no lock around it, so a frozen process stops
 * nobody: of two that race, the unique index refuses whichever would disagree with the other.
 */
export async function head(client: Client, request: HeadRequest = {}): Promise<LogHead> {
  const landmark = [request.landmark ?? 0];
  if (request.shallow && !request.expectsEvents) {
    const [row = []] = await client.execute(RECENT, landmark);
    if (row[3] === null) return headOf(row, true);
  }
  for (let lostRaces = 0, limit = POSITIONS_PER_STEP; ;) {
    const answer = await client.execute(unplaced(limit), landmark);
    const [first = []] = answer;
    if (first[3] === null) return headOf(first, true);
    if (lostRaces > MAX_LOST_RACES) return headOf(first, false);
    const position = Number(first[0]);
    const found = answer.map((row) => row.slice(3));

    // A projection counts on the order across aggregates, so where there is one, all of them wait.
    const overtakes =
      lostRaces >= LOST_RACES_BEFORE_OVERTAKING &&
      (await client.execute(ANY_PROJECTION, [PROJECTION_BAR])).length === 0;
    const free = overtakes ? await withoutLockedStreams(client, found) : found;
    if (free.length === 0) {
      if (found.length < limit) return headOf(first, false);
      // From the start again: a next page, from a later snapshot, could lack an earlier version.
      limit *= 4;
      continue;
    }
    const rows = free.slice(0, POSITIONS_PER_STEP);
    try {
      await client.setLockWait(0);
      const list = sequencesOf(rows);
      await client.query(
        `update ${BY_SEQUENCE} set position = ${position} + field(sequence, ${list})
         where sequence in (${list}) and position is null`,
      );
    } catch (error) {
      if (!LOST_RACE.has(numberOf(error) ?? 0)) throw error;
      await pause(Math.random() * 2 ** lostRaces++);
      continue;
    }
    const [end = []] = await client.execute(`select ${END}`, landmark);
    return headOf(end, rows.length === found.length && found.length < limit);
  }
}

function headOf([position, id, idAtLandmark]: readonly unknown[], complete: boolean): LogHead {
  const idIn = (cell: unknown): string | undefined => (cell === null ? undefined : text(cell));
  return { position: Number(position), id: idIn(id), idAtLandmark: idIn(idAtLandmark), complete };
}

/** A serializable reader locks the rows it has read. Only their aggregates wait for it. */
async function withoutLockedStreams(client: Client, rows: unknown[][]): Promise<unknown[][]> {
  const sql = `select sequence from ${BY_SEQUENCE} where sequence in (${sequencesOf(rows)}) for update skip locked`;
  await client.allowSkipLocked();
  const [result] = await client.query(client.plainRows(sql));
  const free = new Set((result as unknown[][]).map((row) => Number(row[0])));
  const blocked = new Set<string>();
  return rows.filter(([sequence, type, id]) => {
    const stream = `${text(type)}\0${text(id)}`;
    if (!free.has(Number(sequence))) blocked.add(stream);
    return !blocked.has(stream);
  });
}

function chunksFor(client: Client, events: readonly NewEvent[]): NewEvent[][] {
  return chunks(events, ROWS_PER_INSERT, Math.min(client.maxPacket, MAX_INSERT_BYTES));
}

function sequencesOf(rows: readonly unknown[][]): string {
  return rows.map((row) => Number(row[0])).join();
}

async function tryInsert(client: Client, events: readonly NewEvent[]): Promise<boolean> {
  try {
    await insert(client, events);
    return true;
  } catch (error) {
    if (numberOf(error) === DUPLICATE_ENTRY) return false;
    throw error;
  }
}

function insert(client: Client, events: readonly NewEvent[]): Promise<unknown> {
  const tuples = Array<string>(events.length).fill('(?, ?, ?, ?, ?, ?, ?, ?, ?, ?)');
  return client.execute(INSERT + tuples.join(), events.flatMap(appendedValues));
}
