import { ID_ORDER_LENGTH } from '../job-table.js';
import { type JobSyntax, STANDARD_JOB_SYNTAX } from '../sql/job-syntax.js';
import type { Client } from './client.js';

const unlocked = (where: string): string =>
  `ctid = any(array(select ctid from aftercommit_jobs${where} for update skip locked))`;

export const postgresJobs: JobSyntax<Client> = {
  ...STANDARD_JOB_SYNTAX,
  spliceIds: (first, rest) =>
    `(left(${first}::text, ${ID_ORDER_LENGTH}) || substr(${rest}::text, ${ID_ORDER_LENGTH + 1}))::uuid`,
  queues: {
    table: (json) =>
      `json_array_elements(${json}::text::json) with ordinality as queue(value, place)`,
    place: 'queue.place',
    name: '(queue.value ->> 0)',
    recurring: '(queue.value ->> 1)::integer::boolean',
    after: '(queue.value ->> 2)::bigint',
  },
  unlessLocked: {
    update: (where, assignments) =>
      `update aftercommit_jobs set ${assignments} where ${unlocked(where)}`,
    delete: (where) => `delete from aftercommit_jobs where ${unlocked(where)}`,
  },
  async take(client, { name, owner, limit, columns, due }) {
    // The limit is hidden from the planner, which would sort them all if it expected fewer rows.
    const sql = `update aftercommit_jobs set owner = $1, cancelled = 0
      where ctid = any(array(select ctid from aftercommit_jobs where ${due('$2')} order by run_at, id
                             limit (select $3::integer) for update skip locked))
      returning ${columns}`;
    return (await client.query(sql, [owner, name, limit])).rows;
  },
};
