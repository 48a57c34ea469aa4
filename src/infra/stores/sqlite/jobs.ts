import { ID_ORDER_LENGTH } from '../job-table.js';
import { type JobSyntax, STANDARD_JOB_SYNTAX } from '../sql/job-syntax.js';
import type { Connection } from './connection.js';

export const sqliteJobs: JobSyntax<Connection> = {
  ...STANDARD_JOB_SYNTAX,
  spliceIds: (first, rest) =>
    `substr(${first}, 1, ${ID_ORDER_LENGTH}) || substr(${rest}, ${ID_ORDER_LENGTH + 1})`,
  queues: {
    table: (json) => `json_each(${json}) as queue`,
    place: 'queue.key',
    name: '(queue.value ->> 0)',
    recurring: '(queue.value ->> 1)',
    after: '(queue.value ->> 2)',
  },
  take(connection, { name, owner, limit, columns, due }) {
    const sql = `update aftercommit_jobs set owner = ?, cancelled = 0
      where rowid in (select rowid from aftercommit_jobs where ${due('?')} order by run_at, id limit ?) returning ${columns}`;
    return connection.prepareRaw(sql).all(owner, name, limit) as unknown[][];
  },
};
