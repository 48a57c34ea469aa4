import { type JobSyntax, STANDARD_JOB_SYNTAX } from '../sql/job-syntax.js';
import type { Client } from './client.js';

export const postgresJobs: JobSyntax<Client> = {
  ...STANDARD_JOB_SYNTAX,
  async take(client, { name, owner, limit, columns, due }) {
    // The limit is hidden from the planner, which would sort them all if it expected fewer rows.
    const sql = `update aftercommit_jobs set owner = $1, cancelled = 0
      where ctid = any(array(select ctid from aftercommit_jobs where ${due('$2')} order by run_at, id
                             limit (select $3::integer) for update skip locked))
      returning ${columns}`;
    return (await client.query(sql, [owner, name, limit])).rows;
  },
};
