import type { ResultSetHeader } from 'mysql2';
import { describeAggregate } from '../../../domain/errors.js';
import { reserveNextVersion } from '../sql/reserve-next-version.js';
import type { ServerDialect } from '../sql/server.js';
import type { Client } from './client.js';
import { createDb, type DbOptions, type MysqlDatabase } from './drizzle.js';
import { diagnose, translate } from './errors.js';
import { mysqlJobs } from './jobs.js';
import { append, appendAtOnce, readStream, readStreams } from './log.js';
import { matchedRows, mysqlTables } from './tables.js';

export function mysqlDialect<Schema extends Record<string, unknown>>(
  options: DbOptions<Schema>,
  lockTimeout: number,
): ServerDialect<Client, MysqlDatabase<Schema>> {
  const lockWait = Math.ceil(lockTimeout / 1000);
  return {
    quote: (identifier) => `\`${identifier}\``,
    placeholder: () => '?',
    // In UTC, because local time is ambiguous once a year.
    clock: "select timestampdiff(microsecond, '1970-01-01', utc_timestamp(6)) div 1000",
    contains: (text, part) => `instr(cast(${text} as binary), cast(${part} as binary)) > 0`,
    // Not INSERT IGNORE, which lets bad values pass too.
    unlessTaken: (column) => `on duplicate key update ${column} = ${column}`,
    // To delete much of a small table it would scan it all, and wait for each uncommitted row.
    deleteFrom(table, columns) {
      const by = (index: string): string => `delete ${table} from ${table} force index (${index})`;
      if (table === 'aftercommit_idempotency_keys') return by('primary');
      return table === 'aftercommit_events' && columns.includes('position')
        ? by('aftercommit_events_position')
        : undefined;
    },
    rows: (client, sql, params) => client.execute(sql, params),
    async run(client, sql, params) {
      if (!client.begun) await client.setLockWait(lockWait);
      return matchedRows(await client.execute<ResultSetHeader>(sql, params));
    },
    readStream,
    readStreams,
    append,
    appendAtOnce,
    async lockStream(session, link, type, id) {
      // Lockers queue here: several that waited on one reservation would deadlock each other.
      const what = `the lock on ${describeAggregate(type, id)}`;
      await link.use(true, (client) => client.takeNamedLock(`${type}\0${id}`, what, lockTimeout));
      await reserveNextVersion(session, type, id);
    },
    createDb: (router) => createDb(router, options, lockWait),
    jobs: mysqlJobs,
    tables: mysqlTables(options),

    translate,
    diagnose,
    async command(client, sql) {
      if (sql === 'ROLLBACK') client.begun = client.serializable = false;
      return client.query(sql);
    },
    // The server's default, REPEATABLE READ, would hide the winner of a race from `lock: true`.
    async begin(
      client,
      { isolation = 'read committed', readOnly, shared, withConsistentSnapshot },
    ) {
      await client.setLockWait(shared ? 0 : lockWait);
      await client.query(`set transaction isolation level ${isolation}`);
      const modes = [withConsistentSnapshot && 'with consistent snapshot', readOnly && 'read only'];
      await client.query(`start transaction ${modes.filter(Boolean).join(', ')}`);
      client.readOnly = readOnly === true;
      client.begun = true;
      client.serializable = isolation === 'serializable';
    },
    async commit(client) {
      client.begun = client.serializable = false;
      await client.query('commit');
    },
    // A deadlock, and under some settings a lock timeout, ends the whole transaction. So ask.
    healthAfterError: (client) =>
      client.query('do 0').then(
        () => (client.inTransaction ? 'ok' : 'aborted'),
        () => 'aborted',
      ),
    tidy(client) {
      if (!client.ownWaits || client.lockWait === undefined)
        return client.holdsNamedLocks ? client.releaseNamedLocks() : undefined;
      client.lockWait = undefined;
      return client
        .query(`set session ${client.ownWaits.restore}`)
        .then(() => client.releaseNamedLocks());
    },
    cancel: (client, target) => client.query(`kill query ${target.connection.threadId}`),
  };
}
