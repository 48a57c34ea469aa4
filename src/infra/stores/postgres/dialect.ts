import { DatabaseError } from '../../support/errors.js';
import type { SqlStoreOptions } from '../sql/dialect.js';
import { reserveNextVersion } from '../sql/reserve-next-version.js';
import type { ServerDialect } from '../sql/server.js';
import type { Client } from './client.js';
import type { Driver } from './driver.js';
import { createDb } from './drizzle.js';
import { diagnose, translate } from './errors.js';
import { postgresJobs } from './jobs.js';
import { PostgresLog } from './log.js';
import { Opening } from './opening.js';
import { postgresTables } from './tables.js';

export function postgresDialect<C extends Client>(
  driver: Driver<C>,
  options: SqlStoreOptions<unknown>,
  lockTimeout: number,
): ServerDialect<Client> {
  const pgbouncer = !driver.hasSessions;
  const log = new PostgresLog(!pgbouncer);
  const opening = new Opening(lockTimeout);
  /** Asked for in each transaction: behind a pooler, a client's server process keeps changing. */
  const serverProcesses = new WeakMap<Client, unknown>();

  return {
    quote: (identifier) => `"${identifier}"`,
    placeholder: (index) => `$${index}`,
    clock: 'select floor(extract(epoch from clock_timestamp()) * 1000)::bigint',
    asText: (column) => `${column}::text`,
    contains: (text, part) => `strpos(${text}, ${part}) > 0`,
    rows: async (client, text, params) => (await client.query(text, params)).rows,
    run: async (client, text, params) => (await client.query(text, params)).rowCount ?? 0,
    readStream: (...args) => log.readStream(...args),
    readStreams: (...args) => log.readStreams(...args),
    append: (client, events) => log.append(client, events),
    appendAtOnce: (client, events) => log.appendAtOnce(client, events),
    appendWithCommit: (client, events) => log.appendWithCommit(client, events),
    async lockStream(session, link, type, id) {
      // Lockers queue here, in order, so that only one at a time tries the reservation.
      await link.use(true, (client) =>
        client.query('select pg_advisory_xact_lock(hashtextextended($1, hashtext($2)))', [
          id,
          type,
        ]),
      );
      await reserveNextVersion(session, type, id);
    },
    createDb: (router) => createDb(router, options, driver.drizzle),
    jobs: postgresJobs,
    tables: postgresTables(driver, options),

    translate,
    diagnose,
    async command(client, text) {
      if (text === 'ROLLBACK') client.dropDeferred();
      if (text !== 'ROLLBACK' || client.inTransaction !== false || client.waiting)
        await client.command(text);
    },
    beginWithNext: (client, options) => !pgbouncer && opening.defer(client, options),
    async begin(client, options) {
      const texts = opening.texts(options);
      // Only where it is needed: a query rules out the application's own SET TRANSACTION.
      if (pgbouncer) texts.push('select pg_backend_pid()');
      const { rows } = await client.query(texts.join('; '));
      if (pgbouncer) serverProcesses.set(client, rows[0]?.[0]);
    },
    async commit(client) {
      const { command } = await client.command('commit');
      // The answer to COMMIT in a failed transaction is this tag, not an error.
      if (command === 'ROLLBACK')
        throw new DatabaseError(
          'PostgreSQL rolled the transaction back, because a statement in it had failed.',
        );
    },
    async healthAfterError(client) {
      try {
        await client.settle();
      } catch {
        return 'aborted';
      }
      const { status } = client;
      return status === 'T' ? 'ok' : status === 'I' ? 'aborted' : 'failed';
    },
    tidy: () => undefined,
    cancel: (client, target) =>
      client.query('select pg_cancel_backend($1)', [
        serverProcesses.get(target) ?? target.processId,
      ]),
  };
}
