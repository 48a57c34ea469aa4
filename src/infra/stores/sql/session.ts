import type { AppTables } from '../app-tables.js';
import type { JobTable } from '../job-table.js';
import type { Awaitable } from '../../support/async.js';
import type { AppendConflict, Session, StreamRow, Provided } from '../port.js';
import type {
  EventRow,
  EventSize,
  HeldTally,
  Mention,
  RecordKind,
  Records,
  Selection,
  Tally,
  Where,
} from '../records.js';
import type { Dialect, Link } from './dialect.js';
import { chunks } from './chunks.js';
import { SqlJobs } from './jobs.js';
import { readRecords, RecordSql, text } from './record-sql.js';

const TALLIES_PER_QUERY = 100;

/** The session of every SQL store: a dialect's statements, run over a link. */
export class SqlSession<Client> implements Session {
  #tables: AppTables | undefined;

  constructor(
    protected readonly dialect: Dialect<Client>,
    protected readonly link: Link<Client>,
  ) {}

  get jobs(): JobTable {
    return new SqlJobs(this.dialect, this.link);
  }

  get tables(): AppTables {
    return (this.#tables ??= this.dialect.tables(this.link));
  }

  readStream(
    type: string,
    id: string,
    afterVersion: number,
    limit: number,
  ): Awaitable<StreamRow[]> {
    return this.link.use(false, (client) =>
      this.dialect.readStream(client, type, id, afterVersion, limit),
    );
  }

  append(events: readonly EventRow[]): Awaitable<AppendConflict | undefined> {
    return this.link.use(true, (client) => this.dialect.append(client, events));
  }

  lockStream(type: string, id: string): Awaitable<void> {
    return this.dialect.lockStream(this, this.link, type, id);
  }

  async select<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    selection: Selection<Records[K]> = {},
  ): Promise<Records[K][]> {
    const sql = new RecordSql(this.dialect, kind);
    const source = sql.source(where, selection);
    const { clip } = selection;
    const { readSmallEvents } = this.dialect;
    if (readSmallEvents && kind === 'events' && clip) {
      const payloads = sql.columns(clip, ['data', 'metadata']);
      const events = await this.link.use(false, (client) =>
        readSmallEvents(client, payloads, source, sql.params),
      );
      if (events) return events as Records[K][];
    }
    const rows = await this.#rows(`select ${sql.columns(clip)} ${source}`, sql.params);
    return readRecords(kind, rows) as Records[K][];
  }

  count<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    how?: Provided,
  ): Awaitable<number> {
    const sql = new RecordSql(this.dialect, kind);
    return this.#number(sql.count(where, how?.provided), sql.params);
  }

  async insert<K extends RecordKind>(
    kind: K,
    rows: readonly Records[K][],
    how?: 'unlessTaken',
  ): Promise<void> {
    for (const chunk of chunks(rows)) {
      const sql = new RecordSql(this.dialect, kind);
      await this.#run(sql.insert(chunk) + (how ? sql.unlessTaken() : ''), sql.params);
    }
  }

  update<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    set: Partial<Records[K]>,
    how?: 'unlessLocked' | Provided,
  ): Awaitable<number> {
    const sql = new RecordSql(this.dialect, kind);
    const text =
      how === 'unlessLocked'
        ? sql.update(where, set, this.dialect.jobs.unlessLocked)
        : sql.update(where, set, undefined, how?.provided);
    return this.#run(text, sql.params);
  }

  delete<K extends RecordKind>(
    kind: K,
    where: Where<Records[K]>,
    how?: 'unlessLocked',
  ): Awaitable<number> {
    const sql = new RecordSql(this.dialect, kind);
    return this.#run(sql.delete(where, how && this.dialect.jobs.unlessLocked), sql.params);
  }

  async sizes(where: Where<EventRow>): Promise<EventSize[]> {
    const sql = new RecordSql(this.dialect, 'events');
    const rows = await this.#rows(sql.sizes(where), sql.params);
    return rows.map(([position, bytes]) => ({ position: Number(position), bytes: Number(bytes) }));
  }

  async mentions(where: Where<EventRow>): Promise<Mention[]> {
    const sql = new RecordSql(this.dialect, 'events');
    const rows = await this.#rows(sql.mentions(where), sql.params);
    return rows.map(([position, id, metadata]) => ({
      position: Number(position),
      id: text(id),
      metadata: text(metadata),
    }));
  }

  async tally(conditions: readonly Where<EventRow>[]): Promise<Tally[]> {
    const tallies: Tally[] = [];
    for (let start = 0; start < conditions.length; start += TALLIES_PER_QUERY) {
      const sql = new RecordSql(this.dialect, 'events');
      const query = sql.tally(conditions.slice(start, start + TALLIES_PER_QUERY));
      for (const [index, count, oldest] of await this.#rows(query, sql.params))
        tallies[start + Number(index)] = {
          count: Number(count),
          oldest: Number(oldest ?? Infinity),
        };
    }
    return tallies;
  }

  async tallyHeld(subscription: string | undefined, limit?: number): Promise<HeldTally[]> {
    const sql = new RecordSql(this.dialect, 'holds');
    const rows = await this.#rows(sql.tallyHeld(subscription, limit), sql.params);
    return rows.map(([name, type, count, oldest]) => ({
      subscription: text(name),
      type: text(type),
      count: Number(count),
      oldest: Number(oldest),
    }));
  }

  now(): Awaitable<number> {
    return this.#number(this.dialect.clock, []);
  }

  native<T>(writes: boolean, work: (client: never) => Awaitable<T>): Awaitable<T> {
    return this.link.use(writes, work as (client: Client) => Awaitable<T>);
  }

  async #number(sql: string, params: readonly unknown[]): Promise<number> {
    return Number((await this.#rows(sql, params))[0]?.[0]);
  }

  #rows(sql: string, params: readonly unknown[]): Awaitable<unknown[][]> {
    return this.link.use(false, (client) => this.dialect.rows(client, sql, params));
  }

  #run(sql: string, params: readonly unknown[]): Awaitable<number> {
    return this.link.use(true, (client) => this.dialect.run(client, sql, params));
  }
}
