import { ConnectionLostError, DatabaseError, LockTimeoutError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isOutage } from '../../../src/infra/support/errors.js';
import { createDatabase } from '../../support/databases.js';
import { onStores } from '../../support/harness.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { mysqlPool, pgPool, poolOf } from '../../support/pools.js';
import { execute, MYSQL, POSTGRES } from '../../support/store-kinds.js';

onStores({ server: true }, (h) => {
  test('lockTimeout ends every wait for a locked table on the application’s pool', async () => {
    const { kind, address } = h.database;
    const store = openStore(kind, poolOf(kind, address, 10), { lockTimeout: 1000 });
    const { uow, write, rows, add, counters } = h.open({ store });
    await uow.ready();
    const [lock, unlock] = h.can.errorsAbort
      ? ['begin; lock table notes, aftercommit_events', 'rollback']
      : ['lock tables notes write, aftercommit_events write', 'unlock tables'];
    await h.database.query(lock);
    onTestFinished(() => h.database.query(unlock).then(() => undefined));
    const waits = [rows(), write(1), uow.run(() => write(2)), counters.find('c'), add('d', 1)];
    for (const error of await Promise.all(waits.map(rejection)))
      expect(error).toBeInstanceOf(LockTimeoutError);
    await h.database.query(unlock);
    expect(await rows()).toEqual([]);
  });
});

onStores(MYSQL, (h) => {
  const signal = (state: string, number: number) =>
    sql.raw(`signal sqlstate '${state}' set mysql_errno = ${number}, message_text = 'refused'`);

  test('the application’s connection gets its own wait for tables back', async () => {
    const pool = mysqlPool(h.database.address, { connectionLimit: 1 });
    pool.on('connection', (connection) => connection.query('set lock_wait_timeout = 77'));
    const { uow } = h.open({ store: openStore('mysql', pool, { lockTimeout: 2000 }) });
    const wait = 'select @@lock_wait_timeout as wait';
    expect(await uow.run(() => execute(uow.db, sql.raw(wait)))).toHaveProperty('0', [{ wait: 2 }]);
    expect(await pool.promise().query(wait)).toHaveProperty('0', [{ wait: 77 }]);
  });

  test.each([
    ['42000', 1203],
    ['42000', 1226],
    ['HY000', 4031],
  ])('error %s %i is a lost connection', async (state, number) => {
    const { uow } = h.open();
    expect(await rejection(execute(uow.db, signal(state, number)))).toBeInstanceOf(
      ConnectionLostError,
    );
  });

  test('errors that share a number with an outage are none', async () => {
    const { uow } = h.open();
    const trigger = sql`create trigger t before insert on notes for each row follows nothing do 0`;
    for (const statement of [trigger, signal('HY000', 1290)]) {
      const error = await rejection(execute(uow.db, statement));
      expect([error instanceof DatabaseError, isOutage(error)]).toEqual([true, false]);
    }
  });

  test.each([{ waitForConnections: false }, { queueLimit: 1 }])(
    'a full pool with %j is a LockTimeoutError',
    async (options) => {
      const pool = mysqlPool(h.database.address, { connectionLimit: 1, ...options });
      const { rows } = h.open({ store: openStore('mysql', pool) });
      const taken = await pool.promise().getConnection();
      pool.query('do 0', () => undefined);
      expect(await rejection(rows())).toBeInstanceOf(LockTimeoutError);
      taken.release();
      await vi.waitFor(rows);
    },
  );

  test('a prepared statement that the server has lost is prepared again', async () => {
    const pool = mysqlPool(h.database.address, { connectionLimit: 1 });
    const { add, counters } = h.open({ store: openStore('mysql', pool) });
    await add('c', 1);
    const connection = await pool.promise().getConnection();
    const { _statements: known } = connection.connection as never as {
      _statements: { values(): Iterable<{ close(): void }> };
    };
    for (const statement of known.values()) statement.close();
    connection.release();
    await add('c', 2);
    expect((await counters.get('c')).state).toEqual({ total: 3 });
  });

  test('a procedure that fails in a transaction of its own does not pass it on', async () => {
    const { uow, write } = h.open({ storeOptions: { poolSize: 1 } });
    await h.database.query(`create procedure half() begin
      start transaction; insert into notes (id) values (1); signal sqlstate '45000'; end`);
    await rejection(execute(uow.db, sql`call half()`));
    await write(2);
    expect(await h.database.query('select id from notes')).toEqual([{ id: 2 }]);
  });
});

onStores(POSTGRES, (h) => {
  test('housekeeping waits no longer than lockTimeout where no session setting is made', async () => {
    const { uow } = h.open({ storeOptions: { pgbouncer: true, lockTimeout: 500 } });
    await uow.ready();
    await h.database.query('begin; lock table aftercommit_subscriptions');
    onTestFinished(() => h.database.query('rollback').then(() => undefined));
    expect(await rejection(uow.subscriptions.status())).toBeInstanceOf(LockTimeoutError);
  });

  test('a statement past query_timeout is its own fault, and is stopped on the server', async () => {
    const pool = pgPool(h.database.address, { max: 1, query_timeout: 1500 });
    const { uow, write, rows } = h.open({ store: openStore('postgres', pool) });
    const unit = uow.run(() => write(1).then(() => execute(uow.db, sql`select pg_sleep(600)`)));
    const error = await rejection(unit);
    expect(error).toHaveProperty('message', expect.stringContaining('query_timeout'));
    expect(isOutage(error)).toBe(false);
    await vi.waitFor(() => write(1), 10_000);
    expect(await rows()).toEqual([1]);
  });

  test('idling in a transaction past the server’s limit is the unit’s own fault', async () => {
    const pool = pgPool(h.database.address, { idle_in_transaction_session_timeout: 300 });
    const { uow, write } = h.open({ store: openStore('postgres', pool) });
    await uow.ready();
    const ended = latch();
    pool.on('connect', (client) => client.on('end', ended.open));
    const error = await rejection(uow.run(() => write(1).then(() => ended.opened)));
    expect([error instanceof ConnectionLostError, isOutage(error)]).toEqual([true, false]);
  });

  test('a load that the database cannot encode fails none of those beside it', async () => {
    const database = await createDatabase(
      'postgres',
      "encoding 'LATIN1' locale 'C' template template0",
    );
    onTestFinished(() => database.drop());
    const { add, counters } = h.open({ store: openStore('postgres', database.address) });
    await add('José', 2);
    const loads = ['José', 'Łukasz', 'nobody'].map((id) => counters.find(id));
    expect(await Promise.allSettled(loads)).toMatchObject([
      { value: { state: { total: 2 } } },
      { reason: { name: 'DatabaseError' } },
      { status: 'fulfilled', value: undefined },
    ]);
  });
});
