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
import { chunksOf } from '../../support/chunks-of.js';
import { chunks } from './chunks.js';
import type { Dialect, Link } from './dialect.js';
import { columnOf, readRecords, RecordSql, text } from './record-sql.js';

const QUEUES_PER_QUERY = 100;

/** Each query is ordered as an index is, so that it uses that index whatever the statistics say. */
export class SqlJobs<Client> implements JobTable {
  constructor(
    private readonly dialect: Dialect<Client>,
    private readonly link: Link<Client>,
  ) {}

  async put(rows: readonly JobRow[]): Promise<void> {
    const { dialect } = this;
    const { onConflict, incoming } = dialect.jobs;
    const set = REPLACED.map(columnOf).map((column) => `${column} = ${incoming(column)}`);
    set.push(`cancelled = aftercommit_jobs.cancelled | ${incoming('cancelled')}`);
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
    const { dialect } = this;
    const outlooks: JobOutlook[] = [];
    for (const chunk of chunksOf(queues, QUEUES_PER_QUERY)) {
      const params: string[] = [];
      const bind = (name: string): string => dialect.placeholder(params.push(name));
      const next = (
        queue: JobQueue,
      ): string => `(select run_at from ${dialect.jobs.table} where ${this.#free(queue, bind(queue.name))}
        and run_at is not null order by run_at limit 1)`;
      const taken = ({ name }: JobQueue): string => `(select 1 from ${dialect.jobs.table}
        where name = ${bind(name)} and owner > '' order by owner limit 1)`;
      const terms = chunk.flatMap((queue) => [
        next(queue),
        queue.after === undefined ? taken(queue) : '1',
      ]);
      const [[now, ...row] = []] = await this.#rows(
        `select (${dialect.clock}), ${terms.join(', ')}`,
        params,
      );
      for (let at = 0; at < row.length; at += 2)
        outlooks.push({
          now: Number(now),
          dueIn: Number(row[at] ?? Infinity) - Number(now),
          taken: row[at + 1] !== null,
        });
    }
    return outlooks;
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
