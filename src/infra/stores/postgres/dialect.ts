import type pg from 'pg';
import { DatabaseError } from '../../support/errors.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { reserveNextVersion } from '../sql/reserve-next-version.js';
import type { ServerDialect } from '../sql/server.js';
import type { Client } from './client.js';
import { createDb, type PostgresDatabase } from './drizzle.js';
import { diagnose, translate } from './errors.js';
import { postgresJobs } from './jobs.js';
import { PostgresLog, query } from './log.js';
import { postgresTables } from './tables.js';

export function postgresDialect<Schema extends Record<string, unknown>>(
  options: SqlStoreOptions<Schema>,
  lockTimeout: number,
  pgbouncer: boolean,
): ServerDialect<Client, PostgresDatabase<Schema>> {
  const log = new PostgresLog(!pgbouncer);
  /** Asked for in each transaction: behind a pooler, a client's server process keeps changing. */
  const serverProcesses = new WeakMap<Client, unknown>();

  return {
    quote: (identifier) => `"${identifier}"`,
    placeholder: (index) => `$${index}`,
    clock: 'select floor(extract(epoch from clock_timestamp()) * 1000)::bigint',
    asText: (column) => `${column}::text`,
    rows: async (client, text, params) => (await query(client, text, params)).rows,
    run: async (client, text, params) => (await query(client, text, params)).rowCount ?? 0,
    readStream: (...args) => log.readStream(...args),
    readStreams: (...args) => log.readStreams(...args),
    append: (client, events) => log.append(client, events),
    appendAtOnce: (client, events) => log.appendAtOnce(client, events),
    appendWithCommit: (client, events) => log.appendWithCommit(client, events),
    async lockStream(session, link, type, id) {
      // Lockers queue here, in order, so that only one at a time tries the reservation.
      await link.use(true, (client) =>
        query(client, 'select pg_advisory_xact_lock(hashtextextended($1, hashtext($2)))', [
          id,
          type,
        ]),
      );
      await reserveNextVersion(session, type, id);
    },
    createDb: (router) => createDb(router, options, pgbouncer),
    jobs: postgresJobs,
    tables: postgresTables(options, !pgbouncer),

    translate,
    diagnose,
    async command(client, text) {
      if (text === 'ROLLBACK') client.dropDeferred();
      if (text !== 'ROLLBACK' || client.inTransaction !== false || client.waiting)
        await client.query(text);
    },
    async begin(client, { isolation, readOnly, shared, deferrable }) {
      const level = shared ? 'read committed' : isolation;
      let modes = `${level ? ` isolation level ${level}` : ''}${readOnly ? ' read only' : ''}`;
      if (deferrable !== undefined) modes += deferrable ? ' deferrable' : ' not deferrable';
      const opening = [`begin${modes}`, `set local lock_timeout = ${shared ? 5 : lockTimeout}`];
      // A unit that states its modes begins at once, and hears at once if the server refuses them.
      if (
        !pgbouncer &&
        (shared || modes === '') &&
        client.defer(...opening.map((text) => ({ text })))
      )
        return;
      // Only where it is needed: a query rules out the application's own SET TRANSACTION.
      if (pgbouncer) opening.push('select pg_backend_pid()');
      const results = (await query(
        client,
        opening.join('; '),
        [],
      )) as unknown as pg.QueryArrayResult[];
      if (pgbouncer) serverProcesses.set(client, results[2]?.rows[0]?.[0]);
    },
    async commit(client) {
      const { command } = await client.query('commit');
      // The answer to COMMIT in a failed transaction is this tag, not an error.
      if (command === 'ROLLBACK')
        throw new DatabaseError(
          'PostgreSQL rolled the transaction back, because a statement in it had failed.',
        );
    },
    // The error arrives before the server says what state it is in; an empty query waits for that.
    async healthAfterError(client) {
      try {
        await client.query('');
      } catch {
        return 'aborted';
      }
      const { status } = client;
      return status === 'T' ? 'ok' : status === 'I' ? 'aborted' : 'failed';
    },
    tidy: () => undefined,
    cancel: (client, target) =>
      query(client, 'select pg_cancel_backend($1)', [
        serverProcesses.get(target) ?? target.processId,
      ]),
  };
}
