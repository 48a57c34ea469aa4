import { ignore } from '../../support/async.js';
import { ID_ORDER_LENGTH } from '../job-table.js';
import type { Claim, JobSyntax } from '../sql/job-syntax.js';
import type { Client } from './client.js';

const KEYS_PER_STATEMENT = 256;
/** Candidates beyond the limit, to make up for those that others are taking. */
const SPARE = 64;
const BY_KEY = 'aftercommit_jobs force index (primary)';

/** Only a SELECT can skip locked rows. Its limit keeps the server from merging it into the write. */
const unlocked = (where: string): string =>
  `(select \`key\` as free_key, name as free_name from ${BY_KEY}${where}
    limit ${2 ** 31} for update skip locked) as free
   straight_join ${BY_KEY} on \`key\` = free_key and name = free_name`;

export const mysqlJobs: JobSyntax<Client> = {
  table: 'aftercommit_jobs force index (aftercommit_jobs_waiting)',
  onConflict: 'on duplicate key update',
  incoming: (column) => `values(${column})`,
  spliceIds: (first, rest) =>
    `concat(left(${first}, ${ID_ORDER_LENGTH}), substr(${rest}, ${ID_ORDER_LENGTH + 1}))`,
  queues: {
    table: (json) => `json_table(${json}, '$[*]' columns (place for ordinality,
      name_in_hex varchar(768) path '$[0]', recurring int path '$[1]', after_time bigint path '$[2]')) as queue`,
    encode: (name) => Buffer.from(name).toString('hex'),
    place: 'queue.place',
    name: 'unhex(queue.name_in_hex)',
    recurring: 'queue.recurring',
    after: 'queue.after_time',
    inIndexOrder: true,
  },
  unlessLocked: {
    update: (where, assignments) => `update ${unlocked(where)} set ${assignments}`,
    delete: (where) => `delete aftercommit_jobs from ${unlocked(where)}`,
  },
  // Rows are found without a lock and then locked by key, as every writer locks them. Locked through
  // the other index they deadlock with those writers, SKIP LOCKED or not.
  async take(client, claim) {
    const { name, limit, due } = claim;
    const rows: unknown[][] = [];
    const tried = new Set<string>();
    try {
      // However many locked rows there are at the front, those behind them are reached.
      for (let most = limit + SPARE, more = true; more && rows.length < limit; most *= 4) {
        const found = await client.execute(
          `select \`key\` from ${this.table} where ${due('?')} order by run_at, id limit ${most}`,
          [name],
        );
        more = found.length === most;
        const candidates = found.flat().filter((key) => !tried.has(String(key)));
        for (let size = limit; rows.length < limit && candidates.length > 0; size *= 2) {
          const keys = candidates.splice(0, Math.min(size, KEYS_PER_STATEMENT));
          for (const key of keys) tried.add(String(key));
          rows.push(...(await takeByKey(client, claim, keys, limit - rows.length)));
        }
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
  limit: number,
): Promise<unknown[][]> {
  const among = (list: readonly unknown[]): string => `\`key\` in (${list.map(() => '?').join()})`;
  await client.allowSkipLocked();
  await client.query('start transaction');
  const free = await client.execute(
    `select ${columns} from ${BY_KEY} where ${due('?')} and ${among(keys)} for update skip locked`,
    [name, ...keys],
  );
  const places = new Map(keys.map((key, place) => [String(key), place]));
  const placeOf = ([key]: unknown[]): number => places.get(String(key)) ?? 0;
  const rows = free.sort((a, b) => placeOf(a) - placeOf(b)).slice(0, limit);
  if (rows.length > 0) {
    await client.execute(
      `update ${BY_KEY} set owner = ?, cancelled = 0 where name = ? and ${among(rows)}`,
      [owner, name, ...rows.map(([key]) => key)],
    );
  }
  await client.query('commit');
  return rows;
}
