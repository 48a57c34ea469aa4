// The log as it would be without pruning, so that pruning hides nothing from the checks.
import type { RecordedEvent } from 'aftercommit';
import type { Database, SqlKind } from '../support/databases.js';

/** What the checks need of an event. */
export type Logged = Pick<
  RecordedEvent,
  'id' | 'aggregateType' | 'aggregateId' | 'version' | 'type' | 'recordedAt'
> & { readonly data: unknown };

export interface PrunedEvent {
  readonly position: number;
  readonly event: Logged;
  /** How many resets of the projection had committed when it was deleted. */
  readonly resets: number;
}

const COLUMNS = 'position id aggregate_type aggregate_id version type data recorded_at'.split(' ');
/** The placeholder of a pruned last event has no aggregate, and a row that reserves a version no type. */
const IS_EVENT = "aggregate_type <> '' and type <> ''";

const COPY = `insert into pruned_events values (${COLUMNS.map((name) => `old.${name}`).join(', ')},
  (select count(*) from cart_tags where cart_id = 4))`;
const TRIGGER = 'create trigger copy_pruned after delete on aftercommit_events for each row';
const TRIGGERS: Record<SqlKind, string[]> = {
  sqlite: [`${TRIGGER} begin ${COPY}; end`],
  postgres: [
    `create function copy_pruned() returns trigger language plpgsql
       as $$ begin ${COPY}; return null; end $$`,
    `${TRIGGER} execute function copy_pruned()`,
  ],
  mysql: [`${TRIGGER} ${COPY}`],
};

/** Copies each deleted event in the same transaction, so the copies go back when the database does. */
export async function recordPruning(database: Database): Promise<void> {
  const { kind } = database;
  await database.query(`create table pruned_events (position bigint, id text, aggregate_type text,
    aggregate_id text, version bigint, type text, data text, recorded_at bigint, resets integer)`);
  // MySQL has an index for each foreign key.
  if (kind !== 'mysql') await database.query('create index cart_tags_cart on cart_tags (cart_id)');
  for (const statement of TRIGGERS[kind]) await database.query(statement);
}

export async function prunedEvents(database: Database): Promise<PrunedEvent[]> {
  const rows = await database.query(`select * from pruned_events where ${IS_EVENT}`);
  return rows.map((row) => ({
    position: Number(row.position),
    event: eventOf(row),
    resets: Number(row.resets),
  }));
}

/** For PostgreSQL: every event that has committed, pruned or not, in no order. */
export async function committedEvents(query: Database['query']): Promise<Logged[]> {
  const columns = 'id::text, aggregate_type, aggregate_id, version, type, data::text, recorded_at';
  const from = (table: string) => `select ${columns} from ${table} where ${IS_EVENT}`;
  const rows = await query(`${from('aftercommit_events')} union all ${from('pruned_events')}`);
  return rows.map(eventOf);
}

function eventOf(row: Record<string, unknown>): Logged {
  return {
    id: String(row.id),
    aggregateType: String(row.aggregate_type),
    aggregateId: String(row.aggregate_id),
    version: Number(row.version),
    type: String(row.type),
    data: JSON.parse(String(row.data)),
    recordedAt: new Date(Number(row.recorded_at)),
  };
}
