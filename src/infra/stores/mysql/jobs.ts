import { ignore } from '../../support/async.js';
import { chunksOf } from '../../support/chunks-of.js';
import type { JobSyntax } from '../sql/job-syntax.js';
import type { Client } from './client.js';

const KEYS_PER_STATEMENT = 256;

export const mysqlJobs: JobSyntax<Client> = {
  table: 'aftercommit_jobs force index (aftercommit_jobs_waiting)',
  onConflict: 'on duplicate key update',
  incoming: (column) => `values(${column})`,
  // An UPDATE can neither give rows nor skip those that are locked.
  async take(client, { name, owner, limit, columns, due }) {
    await client.query('start transaction');
    try {
      const rows = await client.execute(
        `select ${columns} from ${due('?')} order by run_at, id limit ${limit} for update skip locked`,
        [name],
      );
      for (const chunk of chunksOf(rows, KEYS_PER_STATEMENT)) {
        await client.execute(
          `update aftercommit_jobs force index (primary) set owner = ?, cancelled = 0
            where name = ? and \`key\` in (${chunk.map(() => '?').join()})`,
          [owner, name, ...chunk.map(([key]) => key)],
        );
      }
      await client.query('commit');
      return rows;
    } catch (error) {
      await client.query('rollback').catch(ignore);
      throw error;
    }
  },
};
