import { type JobSyntax, STANDARD_JOB_SYNTAX } from '../sql/job-syntax.js';
import type { Connection } from './connection.js';

export const sqliteJobs: JobSyntax<Connection> = {
  ...STANDARD_JOB_SYNTAX,
  take(connection, { name, owner, limit, columns, due }) {
    const sql = `update aftercommit_jobs set owner = ?, cancelled = 0
      where rowid in (select rowid from aftercommit_jobs where ${due('?')} order by run_at, id limit ?) returning ${columns}`;
    return connection.prepareRaw(sql).all(owner, name, limit) as unknown[][];
  },
};
