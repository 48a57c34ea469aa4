import {
  inRunOrder,
  type JobOutlook,
  type JobQueue,
  type JobTable,
  type JobTally,
  REPLACED,
  TAKEN_BYTES,
} from '../job-table.js';
import type { JobRow } from '../records.js';
import { chunks } from './chunks.js';
import type { Dialect, Link } from './dialect.js';
import { columnOf, readRecords, RecordSql, text } from './record-sql.js';

/** More than these are sent as a list, since a term for each would take too long to plan. */
const MAX_QUEUES_SPELT_OUT = 16;
const NO_FLOOR = Number.MIN_SAFE_INTEGER;

/** Each query is ordered as an index is, so that it uses that index whatever the statistics say. */
export class SqlJobs<Client> implements JobTable {
  constructor(
    private readonly dialect: Dialect<Client>,
    private readonly link: Link<Client>,
  ) {}

  async put(rows: readonly JobRow[]): Promise<void> {
    const { dialect } = this;
    const { onConflict, incoming, spliceIds } = dialect.jobs;
    const set = REPLACED.map(columnOf).map((column) => `${column} = ${incoming(column)}`);
    // As in `replaced`. The time is assigned last, because MySQL lets later terms see its new value.
    const [id, runAt] = [incoming('id'), incoming('run_at')];
    const keepsPlace = `aftercommit_jobs.owner is null and aftercommit_jobs.run_at <= ${runAt}
      and ${runAt} <= (${dialect.clock})`;
    set.push(
      `cancelled = aftercommit_jobs.cancelled | ${incoming('cancelled')}`,
      `id = case when ${keepsPlace} then ${spliceIds('aftercommit_jobs.id', id)} else ${id} end`,
      `run_at = case when ${keepsPlace} then aftercommit_jobs.run_at else ${runAt} end`,
    );
    for (const chunk of chunks(rows)) {
      const sql = new RecordSql(dialect, 'jobs');
      const upsert = `${sql.insert(chunk)} ${onConflict} ${set.join(', ')}`;
      await this.link.use(true, (client) => dialect.run(client, upsert, sql.params));
    }
  }

  async take(queue: JobQueue, owner: string, limit: number): Promise<JobRow[]> {
    const { dialect } = this;
    const claim = {
      name: queue.name,
      owner,
      limit,
      columns: new RecordSql(dialect, 'jobs').columns(TAKEN_BYTES),
      due: (name: string) => `${this.#free(queue, name)} and run_at <= (${dialect.clock})`,
    };
    const rows = await this.link.use(true, (client) => dialect.jobs.take(client, claim));
    const jobs = readRecords('jobs', rows) as (JobRow | { data: null; metadata: null })[];
    return jobs
      .map(
        (job) => ({ ...job, owner, data: job.data ?? '', metadata: job.metadata ?? '' }) as JobRow,
      )
      .sort(inRunOrder);
  }

  async outlook(queues: readonly JobQueue[]): Promise<JobOutlook[]> {
    const rows = await (queues.length > MAX_QUEUES_SPELT_OUT
      ? this.#outlookOfList(queues)
      : this.#outlookOfEach(queues));
    return rows.map(([now, runAt, taken]) => ({
      now: Number(now),
      dueIn: Number(runAt ?? Infinity) - Number(now),
      taken: taken !== null,
    }));
  }

  async tally(now: number, only: string | undefined): Promise<JobTally[]> {
    const [later, due] = [`run_at > ${Math.trunc(now)}`, `run_at <= ${Math.trunc(now)}`];
    const rows = await this.#rows(
      `select name, count(case when ${later} then 1 end),
          count(case when ${due} and owner is null then 1 end), count(owner),
          count(case when run_at is null and owner is null then 1 end),
          min(case when ${due} then run_at end), min(case when ${later} then run_at end)
        from aftercommit_jobs ${only === undefined ? '' : `where name = ${this.dialect.placeholder(1)}`}
        group by name`,
      only === undefined ? [] : [only],
    );
    return rows.map(([name, waiting, due, running, parked, dueSince, nextRunAt]) => ({
      name: text(name),
      waiting: Number(waiting),
      due: Number(due),
      running: Number(running),
      parked: Number(parked),
      dueSince: dueSince === null ? null : Number(dueSince),
      nextRunAt: nextRunAt === null ? null : Number(nextRunAt),
    }));
  }

  /** Gives for each the clock, when its next job is due, and NULL unless one is taken. */
  async #outlookOfEach(queues: readonly JobQueue[]): Promise<unknown[][]> {
    const { dialect } = this;
    const params: string[] = [];
    const bind = (name: string): string => dialect.placeholder(params.push(name));
    const terms = queues.flatMap((queue) => [
      this.#next(this.#free(queue, bind(queue.name))),
      queue.after === undefined ? this.#taken(bind(queue.name)) : 'null',
    ]);
    const sql = `select ${[`(${dialect.clock})`, ...terms].join(', ')}`;
    const [[now, ...row] = []] = await this.#rows(sql, params);
    return queues.map((_queue, index) => [now, row[index * 2], row[index * 2 + 1]]);
  }

  /** The same from one statement, whose text does not depend on the queues. */
  async #outlookOfList(queues: readonly JobQueue[]): Promise<unknown[][]> {
    const { dialect } = this;
    const { queues: list } = dialect.jobs;
    const json = JSON.stringify(
      queues.map(({ name, recurring, after }) => [
        list.encode?.(name) ?? name,
        Number(recurring),
        Math.trunc(after ?? NO_FLOOR),
      ]),
    );
    const free = `name = ${list.name} and owner is null
      and (aftercommit_jobs.${dialect.quote('key')} = '') = ${list.recurring} and run_at > ${list.after}`;
    const ordered = !list.inIndexOrder;
    return this.#rows(
      `select (${dialect.clock}), ${this.#next(free, ordered)},
          case when ${list.after} = ${NO_FLOOR} then ${this.#taken(list.name, ordered)} end
        from ${list.table(dialect.placeholder(1))} order by ${list.place}`,
      [json],
    );
  }

  #next(free: string, ordered = true): string {
    return `(select run_at from ${this.dialect.jobs.table} where ${free} and run_at is not null
      ${ordered ? 'order by run_at' : ''} limit 1)`;
  }

  #taken(name: string, ordered = true): string {
    return `(select 1 from ${this.dialect.jobs.table} where name = ${name} and owner > ''
      ${ordered ? 'order by owner' : ''} limit 1)`;
  }

  /** @param name The placeholder of the queue's name. */
  #free({ recurring, after }: JobQueue, name: string): string {
    const { dialect } = this;
    const kind = `${dialect.quote('key')} ${recurring ? '=' : '<>'} ''`;
    const floor = after === undefined ? '' : ` and run_at > ${Math.trunc(after)}`;
    return `name = ${name} and owner is null and ${kind}${floor}`;
  }

  async #rows(sql: string, params: readonly unknown[]): Promise<unknown[][]> {
    return this.link.use(false, (client) => this.dialect.rows(client, sql, params));
  }
}
