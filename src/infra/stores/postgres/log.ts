import type { AppendConflict, StreamRow } from '../port.js';
import type { NewEvent } from '../records.js';
import { chunks } from '../sql/chunks.js';
import { appendedValues } from '../sql/record-sql.js';
import { conflictWith } from '../stream-version.js';
import type { Answer, Client, Scalar } from './client.js';

const INSERT = `insert into aftercommit_events
  (id, aggregate_type, aggregate_id, version, type, schema_version, data, metadata, recorded_at, "partition")`;
const TYPES = {
  id: 'uuid',
  aggregate_type: 'text',
  aggregate_id: 'text',
  version: 'bigint',
  type: 'text',
  schema_version: 'integer',
  data: 'json',
  metadata: 'json',
  recorded_at: 'bigint',
  part: 'integer',
  follows: 'text',
};
const parameters = (suffix: string): string =>
  Object.values(TYPES)
    .map((type, index) => `$${index + 1}::${type}${suffix}`)
    .join();
const ONE = `from (select ${parameters('')}) as event (${Object.keys(TYPES).join()})`;
const MANY = `from unnest(${parameters('[]')}) as event (${Object.keys(TYPES).join()})`;

const FITS = `(follows is null or follows = coalesce((select last.id::text from aftercommit_events as last
  where last.aggregate_type = event.aggregate_type and last.aggregate_id = event.aggregate_id
  order by last.version desc limit 1), ''))`;
const withVersion = (version: string): string => `${INSERT} select id, aggregate_type, aggregate_id,
  ${version}, type, schema_version, data, metadata, recorded_at, part`;
/** An event that does not follow its stream's last gets no version, which fails the statement. */
const ALL_OR_NONE = withVersion(`case when ${FITS} then version end`);
/** Sets the limit within the statement, so that it needs no BEGIN around it. */
const NO_WAIT = "where (select set_config('lock_timeout', '5', true)) is not null";
const STREAM = 'from aftercommit_events where aggregate_type = $1 and aggregate_id = $2';

const STREAM_ROW = 'type, schema_version, data, version, id';

const UNLESS_TAKEN = `where ${FITS} on conflict (aggregate_type, aggregate_id, version) do nothing`;
const APPEND_ONE = `${withVersion('version')} ${ONE} ${UNLESS_TAKEN}`;
const APPEND_MANY = `${withVersion('version')} ${MANY} ${UNLESS_TAKEN} returning id`;
const INSERT_ONE = `${ALL_OR_NONE} ${ONE}`;
const INSERT_MANY = `${ALL_OR_NONE} ${MANY}`;
const COMMIT_ONE = `${INSERT_ONE} ${NO_WAIT}`;
const COMMIT_MANY = `${INSERT_MANY} ${NO_WAIT}`;

/** With LIMIT as a parameter, the server would plan the statement anew each time. */
function readOne(limit: number): string {
  return `select ${STREAM_ROW} ${STREAM} and version > $3 order by version limit ${limit}`;
}

/** A lateral join, so that each stream is an index lookup whatever the statistics say. */
function readMany(limit: number): string {
  return `select ${STREAM_ROW}, wanted.place
    from unnest($2::text[]) with ordinality as wanted(stream, place),
      lateral (select ${STREAM_ROW} from aftercommit_events
               where aggregate_type = $1 and aggregate_id = wanted.stream order by version limit ${limit}) as event
    order by wanted.place, version limit ${limit}`;
}

/** The event log's statements. */
export class PostgresLog {
  /** @param named Whether statements may stay prepared on a connection. */
  constructor(private readonly named: boolean) {}

  async readStream(
    client: Client,
    type: string,
    id: string,
    afterVersion: number,
    limit: number,
  ): Promise<StreamRow[]> {
    const { rows } = await this.#run(client, `read${limit}`, readOne(limit), [
      type,
      id,
      afterVersion,
    ]);
    return rows.map(streamRow);
  }

  async readStreams(
    client: Client,
    type: string,
    ids: readonly string[],
    limit: number,
  ): Promise<[string, StreamRow][]> {
    const { rows } = await this.#run(client, `readMany${limit}`, readMany(limit), [type, ids]);
    return rows.map((row) => [ids[Number(row.pop()) - 1] as string, streamRow(row)]);
  }

  /** A conflict is skipped, not raised, because an error would leave no way to ask for the version. */
  async append(client: Client, events: readonly NewEvent[]): Promise<AppendConflict | undefined> {
    for (const chunk of events.length === 1 ? [events] : insertsOf(events)) {
      const { rows, rowCount } = await (chunk.length === 1
        ? this.#run(client, 'appendOne', APPEND_ONE, valuesOf(chunk[0] as NewEvent))
        : this.#run(client, 'append', APPEND_MANY, columnsOf(chunk)));
      if (rowCount === chunk.length) continue;
      const written = new Set(rows.flat());
      const event = chunk.find(({ id }) => !written.has(id)) as NewEvent;
      const others = await client.query(
        `select version, id ${STREAM} and id <> all($3::uuid[]) order by version desc limit 1`,
        [event.aggregateType, event.aggregateId, [...written]],
      );
      const [end] = others.rows.map(([version, id]) => ({
        version: Number(version),
        id: String(id),
      }));
      // A snapshot may hide the event that has taken the version.
      const actualVersion = Math.max(event.version, end?.version ?? 0);
      return conflictWith(event, end) ?? { event, actualVersion };
    }
    return undefined;
  }

  appendAtOnce(client: Client, events: readonly NewEvent[]): Promise<unknown> | undefined {
    if (events.length === 1)
      return this.#run(client, 'commitOne', COMMIT_ONE, valuesOf(events[0] as NewEvent));
    return insertsOf(events).length === 1
      ? this.#run(client, 'commitMany', COMMIT_MANY, columnsOf(events))
      : undefined;
  }

  appendWithCommit(client: Client, events: readonly NewEvent[]): boolean {
    if (!this.named || !client.defer()) return false;
    if (events.length === 1) {
      const values = valuesOf(events[0] as NewEvent) as Scalar[];
      return client.defer({ name: 'aftercommit_2_insertOne', text: INSERT_ONE, values });
    }
    if (insertsOf(events).length > 1) return false;
    const values = columnsOf(events) as Scalar[][];
    return client.defer({ name: 'aftercommit_2_insertMany', text: INSERT_MANY, values });
  }

  #run(client: Client, name: string, text: string, values: readonly unknown[]): Promise<Answer> {
    return client.query(text, values, this.named ? `aftercommit_2_${name}` : undefined);
  }
}

function insertsOf(events: readonly NewEvent[]): NewEvent[][] {
  return chunks(events, 1000, 2 * 1024 * 1024);
}

function streamRow(row: unknown[]): StreamRow {
  row[1] = Number(row[1]);
  row[3] = Number(row[3]);
  return row as unknown as StreamRow;
}

function valuesOf(event: NewEvent): unknown[] {
  const values = appendedValues(event);
  values.push(event.follows ?? null);
  return values;
}

function columnsOf(events: readonly NewEvent[]): unknown[][] {
  const rows = events.map(valuesOf);
  return Object.keys(TYPES).map((_name, index) => rows.map((row) => row[index]));
}
