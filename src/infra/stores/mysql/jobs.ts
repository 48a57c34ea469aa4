import { ignore } from '../../support/async.js';
import type { Claim, JobSyntax } from '../sql/job-syntax.js';
import type { Client } from './client.js';

const KEYS_PER_STATEMENT = 256;
/** Candidates beyond the limit, to make up for those that others are taking. */
const SPARE = 64;
const BY_KEY = 'aftercommit_jobs force index (primary)';

export const mysqlJobs: JobSyntax<Client> = {
  table: 'aftercommit_jobs force index (aftercommit_jobs_waiting)',
  onConflict: 'on duplicate key update',
  incoming: (column) => `values(${column})`,
  // Rows are found without a lock and then locked by key, as every writer locks them. Locked through
  // the other index they deadlock with those writers, SKIP LOCKED or not.
  async take(client, claim) {
    const { name, limit, due } = claim;
    const candidates = await client.execute(
      `select \`key\` from ${this.table} where ${due('?')} order by run_at, id limit ${limit + SPARE}`,
      [name],
    );
    const rows: unknown[][] = [];
    try {
      while (rows.length < limit && candidates.length > 0) {
        const keys = candidates.splice(0, Math.min(limit - rows.length, KEYS_PER_STATEMENT));
        rows.push(...(await takeByKey(client, claim, keys.flat())));
      }
    } catch (error) {
      await client.query('rollback').catch(ignore);
      throw error;
    }
    return rows;
  },
};

/** In a transaction, because an UPDATE can neither give rows nor skip those that are locked. */
async function takeByKey(
  client: Client,
  { name, owner, columns, due }: Claim,
  keys: readonly unknown[],
): Promise<unknown[][]> {
  const among = (list: readonly unknown[]): string => `\`key\` in (${list.map(() => '?').join()})`;
  await client.allowSkipLocked();
  await client.query('start transaction');
  const rows = await client.execute(
    `select ${columns} from ${BY_KEY} where ${due('?')} and ${among(keys)} for update skip locked`,
    [name, ...keys],
  );
  if (rows.length > 0) {
    await client.execute(
      `update ${BY_KEY} set owner = ?, cancelled = 0 where name = ? and ${among(rows)}`,
      [owner, name, ...rows.map(([key]) => key)],
    );
  }
  await client.query('commit');
  return rows;
}
