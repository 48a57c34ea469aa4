import type { AppendConflict, StreamRow } from '../port.js';
import type { EventRow } from '../records.js';
import { chunks } from '../sql/chunks.js';
import { appendedValues } from '../sql/record-sql.js';
import type { Answer, Client, Scalar } from './client.js';

const INSERT = `insert into aftercommit_events
  (id, aggregate_type, aggregate_id, version, type, schema_version, data, metadata, recorded_at, "partition")`;
const TYPES = [
  'uuid',
  'text',
  'text',
  'bigint',
  'text',
  'integer',
  'json',
  'json',
  'bigint',
  'integer',
];
const ONE = `select ${TYPES.map((type, index) => `$${index + 1}::${type}`).join()}`;
const MANY = `select * from unnest(${TYPES.map((type, index) => `$${index + 1}::${type}[]`).join()})`;
/** Sets the limit within the statement, so that it needs no BEGIN around it. */
const NO_WAIT = "where (select set_config('lock_timeout', '5', true)) is not null";
const STREAM = 'from aftercommit_events where aggregate_type = $1 and aggregate_id = $2';

const UNLESS_TAKEN = 'on conflict (aggregate_type, aggregate_id, version) do nothing';
const APPEND_ONE = `${INSERT} ${ONE} ${UNLESS_TAKEN}`;
const APPEND_MANY = `${INSERT} ${MANY} ${UNLESS_TAKEN} returning id`;
const INSERT_ONE = `${INSERT} ${ONE}`;
const INSERT_MANY = `${INSERT} ${MANY}`;
const COMMIT_ONE = `${INSERT} ${ONE} ${NO_WAIT}`;
const COMMIT_MANY = `${INSERT} ${MANY} ${NO_WAIT}`;

/** With LIMIT as a parameter, the server would plan the statement anew each time. */
function readOne(limit: number): string {
  return `select type, schema_version, data ${STREAM} and version > $3 order by version limit ${limit}`;
}

/** A lateral join, so that each stream is an index lookup whatever the statistics say. */
function readMany(limit: number): string {
  return `select wanted.place, type, schema_version, data
    from unnest($2::text[]) with ordinality as wanted(id, place),
      lateral (select version, type, schema_version, data from aftercommit_events
               where aggregate_type = $1 and aggregate_id = wanted.id order by version limit ${limit}) as event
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
    for (const row of rows) row[1] = Number(row[1]);
    return rows as unknown as StreamRow[];
  }

  async readStreams(
    client: Client,
    type: string,
    ids: readonly string[],
    limit: number,
  ): Promise<[string, StreamRow][]> {
    const { rows } = await this.#run(client, `readMany${limit}`, readMany(limit), [type, ids]);
    return rows.map((row) => [
      ids[Number(row[0]) - 1] as string,
      [row[1] as string, Number(row[2]), row[3] as string],
    ]);
  }

  /** A conflict is skipped, not raised, because an error would leave no way to ask for the version. */
  async append(client: Client, events: readonly EventRow[]): Promise<AppendConflict | undefined> {
    for (const chunk of events.length === 1 ? [events] : insertsOf(events)) {
      const { rows, rowCount } = await (chunk.length === 1
        ? this.#run(client, 'appendOne', APPEND_ONE, appendedValues(chunk[0] as EventRow))
        : this.#run(client, 'append', APPEND_MANY, columnsOf(chunk)));
      if (rowCount === chunk.length) continue;
      const written = new Set(rows.flat());
      const event = chunk.find(({ id }) => !written.has(id)) as EventRow;
      const others = await client.query(`select max(version) ${STREAM} and id <> all($3::uuid[])`, [
        event.aggregateType,
        event.aggregateId,
        [...written],
      ]);
      return { event, actualVersion: Math.max(event.version, Number(others.rows[0]?.[0])) };
    }
    return undefined;
  }

  appendAtOnce(client: Client, events: readonly EventRow[]): Promise<unknown> | undefined {
    if (events.length === 1)
      return this.#run(client, 'commitOne', COMMIT_ONE, appendedValues(events[0] as EventRow));
    return insertsOf(events).length === 1
      ? this.#run(client, 'commitMany', COMMIT_MANY, columnsOf(events))
      : undefined;
  }

  appendWithCommit(client: Client, events: readonly EventRow[]): boolean {
    if (!this.named || !client.defer()) return false;
    if (events.length === 1) {
      const values = appendedValues(events[0] as EventRow) as Scalar[];
      return client.defer({ name: 'aftercommit_1_insertOne', text: INSERT_ONE, values });
    }
    if (insertsOf(events).length > 1) return false;
    const values = columnsOf(events) as Scalar[][];
    return client.defer({ name: 'aftercommit_1_insertMany', text: INSERT_MANY, values });
  }

  #run(client: Client, name: string, text: string, values: readonly unknown[]): Promise<Answer> {
    return client.query(text, values, this.named ? `aftercommit_1_${name}` : undefined);
  }
}

function insertsOf(events: readonly EventRow[]): EventRow[][] {
  return chunks(events, 1000, 2 * 1024 * 1024);
}

function columnsOf(events: readonly EventRow[]): unknown[][] {
  const rows = events.map(appendedValues);
  return TYPES.map((_type, index) => rows.map((row) => row[index]));
}
