import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import {
  createUnitOfWork,
  DatabaseError,
  InvalidArgumentError,
  TransactionTimeoutError,
} from 'aftercommit';
import { postgres, type PostgresDatabase } from 'aftercommit/postgres';
import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cuttingProxy, freePort, onPort } from '../../support/cutting-proxy.js';
import { exercise } from '../../support/exercise.js';
import { type App, onStores } from '../../support/harness.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { pgPool } from '../../support/pools.js';
import { execute, POSTGRES, rowsIn } from '../../support/store-kinds.js';

const PGBOUNCER = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find(existsSync);
const NOBODY = 65534;

const dbOf = ({ uow }: App) => uow.db as unknown as PostgresDatabase;

/** Starts a PgBouncer in transaction mode that has two server connections, and gives its URL. */
async function startPgBouncer(address: string): Promise<string> {
  const { hostname, port, pathname, username, password } = new URL(address);
  const login = `user=${username}${password && ` password=${decodeURIComponent(password)}`}`;
  const listenPort = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  chmodSync(folder, 0o755);
  const config = join(folder, 'pgbouncer.ini');
  const lines = [
    '[databases]',
    `${pathname.slice(1)} = host=${hostname} port=${port || 5432} ${login}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${listenPort}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 2',
    'server_round_robin = 1',
  ];
  writeFileSync(config, lines.join('\n'));
  // It refuses to run as root.
  const uid = process.getuid?.() === 0 ? NOBODY : undefined;
  const child = spawn(PGBOUNCER!, [config], { uid, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true });
  });
  let log = '';
  child.stderr.on('data', (chunk: Buffer) => (log += chunk.toString()));
  await vi.waitFor(() => expect(log).toContain('process up'), 20_000);
  return onPort(address, listenPort);
}

onStores(POSTGRES, (h) => {
  test('onConnect prepares each connection once, and pg’s own types fit', async () => {
    const pool = new pg.Pool({ connectionString: h.database.address, max: 1 });
    onTestFinished(() => pool.end());
    const clients: pg.PoolClient[] = [];
    const store = postgres(pool, {
      async onConnect(client: pg.PoolClient) {
        clients.push(client);
        await client.query("set application_name = 'shop'");
      },
    });
    await using uow = createUnitOfWork({ store });
    const name = () => uow.db.execute(sql`show application_name`);
    for (const { rows } of [await name(), await uow.run(name)])
      expect(rows).toEqual([{ application_name: 'shop' }]);
    // The pool's connection, and the one that migrated.
    expect([clients.length, new Set(clients).size]).toEqual([2, 2]);
  });

  test('a swallowed SQL error fails the unit, and no handler runs', async () => {
    const { uow, write, rows, add } = h.open();
    const handler = vi.fn();
    uow.on('*', handler);
    const unit = uow.run(async () => {
      await write(1);
      await add('c', 1);
      await rejection(write(1));
    });
    await expect(unit).rejects.toThrow();
    await expect(uow.run(() => write(2).then(() => rejection(write(2))))).rejects.toThrow();
    expect([await rows(), handler.mock.calls]).toEqual([[], []]);
  });

  test('onBegin sets up row-level security, which ends with the transaction', async () => {
    await h.database.query(`
      create table secrets as select * from (values ('a', 1), ('b', 2)) as t (tenant, id);
      alter table secrets enable row level security;
      create policy own on secrets using (tenant = current_setting('app.tenant'));
      grant select on secrets to pg_monitor`);
    const app = h.open({
      storeOptions: {
        poolSize: 1,
        async onBegin(db, { metadata }) {
          // Any role that is not the table's owner will do.
          await execute(db, sql`set local role pg_monitor`);
          await execute(db, sql`select set_config('app.tenant', ${metadata.tenant}, true)`);
        },
      },
    });
    const visible = async () => rowsIn(await dbOf(app).execute(sql`select id from secrets`));
    const as = (tenant: string) => app.uow.run(visible, { metadata: { tenant }, readOnly: true });
    expect(await Promise.all([as('a'), as('b')])).toEqual([[{ id: 1 }], [{ id: 2 }]]);
    expect(await visible()).toHaveLength(2);
  });

  test('function bodies and escaped strings are not taken for transaction control', async () => {
    const app = h.open();
    await app.uow.run(() =>
      dbOf(app).execute(
        sql.raw(String.raw`
          do $body$ begin insert into notes values (1, $$; commit$$); end $body$;
          insert into notes values (2, E'\'; commit'), (3, '\');
          create function one() returns integer begin atomic select 1; end`),
      ),
    );
    expect(await app.rows()).toEqual([1, 2, 3]);
    const hidden = dbOf(app).execute(sql.raw(String.raw`select '\'; begin; select ''`));
    await expect(hidden).rejects.toBeInstanceOf(InvalidArgumentError);
  });

  test('a transaction that a statement leaves open never reaches the next caller', async () => {
    const app = h.open({ storeOptions: { poolSize: 1 } });
    const opening = sql`/* /* nested */ comment */ begin`;
    await expect(dbOf(app).execute(opening)).rejects.toThrow('left a transaction open');
    await app.write(1);
    expect(await h.database.query('select id from notes')).toEqual([{ id: 1 }]);
  });

  test('a parameter that the driver cannot send is no lost connection', async () => {
    const app = h.open();
    const refuse = (): never => {
      throw new Error('cannot');
    };
    const parameter = { toPostgres: refuse, toString: refuse, toJSON: refuse };
    await app.uow.run(async () => {
      const error = await rejection(dbOf(app).execute(sql`select ${parameter}::text`));
      expect((error as Error).constructor).toBe(DatabaseError);
      await app.write(1);
    });
    expect(await app.rows()).toEqual([1]);
  });

  test('a named statement on `$client` keeps its own settings', async () => {
    const { uow } = h.open({
      store: openStore('postgres', pgPool(h.database.address, { max: 1 })),
    });
    const client = (uow.db as unknown as { $client: pg.Pool }).$client;
    const named = { name: 'nap', text: 'select $1::integer from pg_sleep($2)', rowMode: 'array' };
    for (const more of [{}, {}, { callback: () => undefined }])
      expect((await client.query({ ...named, ...more }, [7, 0])).rows).toEqual([[7]]);
    const hasty = { ...named, query_timeout: 50 };
    await expect(client.query(hasty, [7, 3])).rejects.toThrow('query_timeout');
  });

  test('db.transaction takes Drizzle’s settings, and tx.setTransaction works', async () => {
    const db = dbOf(h.open());
    const modes = sql`select current_setting('transaction_isolation') as level,
      current_setting('transaction_read_only') as "readOnly"`;
    const result = await db.transaction(
      async (tx) => {
        await tx.setTransaction({ accessMode: 'read only' });
        return tx.execute(modes);
      },
      { isolationLevel: 'serializable' },
    );
    expect(rowsIn(result)).toEqual([{ level: 'serializable', readOnly: 'on' }]);
  });

  test('each unit has its store’s lockTimeout, whatever the connection was set to', async () => {
    const pool = pgPool(h.database.address, { max: 1 });
    const [patient, hasty] = [7000, 300].map((lockTimeout) =>
      h.open({ store: openStore('postgres', pool, { lockTimeout }) }),
    );
    const limitOf = async (app: App) =>
      rowsIn(await app.uow.run(() => dbOf(app).execute(sql`show lock_timeout`)));
    for (const setting of ['reset lock_timeout', "set lock_timeout = '1h'", 'discard all']) {
      await pool.query(setting);
      expect(await limitOf(patient!)).toEqual([{ lock_timeout: '7s' }]);
      expect(await limitOf(hasty!)).toEqual([{ lock_timeout: '300ms' }]);
    }
  });

  test('a unit can set its isolation with SQL, also after the search path has changed', async () => {
    const pool = pgPool(h.database.address, { max: 1 });
    const db = dbOf(h.open({ store: openStore('postgres', pool) }));
    for (const path of ['public', 'pg_catalog, public', 'public']) {
      await pool.query(`set search_path = ${path}`);
      const result = await db.transaction(async (tx) => {
        await tx.setTransaction({ isolationLevel: 'serializable' });
        return tx.execute(sql`show transaction_isolation`);
      });
      expect(rowsIn(result)).toEqual([{ transaction_isolation: 'serializable' }]);
    }
  });

  test('the application’s pool is used as it is set up, and left open and unchanged', async () => {
    await h.database.query(`create schema tenant`);
    const parse = (oid: number) => (value: string) => (oid === 23 ? Number(value) : { value });
    const types = {
      getTypeParser: (oid: number) => (oid === 25 || oid === 1043 ? String : parse(oid)),
    };
    const options = '-c search_path=tenant,public';
    const pool = new pg.Pool({ connectionString: h.database.address, max: 1, types, options });
    onTestFinished(() => pool.end());
    const connected = vi.fn();
    pool.on('connect', connected);
    await h.database.query('create table tenant.aftercommit_migrations (version integer)');
    const settings = async () => [
      (await pool.query("select pg_backend_pid(), current_setting('lock_timeout')")).rows,
      pool.listenerCount('error'),
    ];
    const before = await settings();

    const app = h.open({ store: openStore('postgres', pool as never) });
    await exercise(app);
    await app.uow.close();
    expect(await settings()).toEqual(before);
    // Once for the pool's only connection, and again for housekeeping.
    expect(connected.mock.calls.length).toBeGreaterThan(1);
    expect(await h.database.query('select 1 from tenant.aftercommit_events')).not.toEqual([]);
    expect(() => openStore('postgres', pool as never, { poolSize: 2 })).toThrow('goes with a URL');
  });

  test('a commit wakes another instance that does not poll, also after a cut', async () => {
    const proxy = await cuttingProxy(h.database.address);
    const reader = h.open({ store: openStore('postgres', proxy.address) });
    const { add } = h.open();
    let heard = latch();
    const never = { from: 'now', pollInterval: 600_000, lease: 1_800_000 } as const;
    await reader.uow.subscribe('wake', () => heard.open(), never).caughtUp();
    const listening = `select pid from pg_stat_activity
      where datname = current_database() and query like 'listen%' and state = 'idle'`;
    await vi.waitFor(async () => expect(await h.database.query(listening)).toHaveLength(1), 20_000);
    await add('c', 1);
    await heard.opened;

    heard = latch();
    await h.database.query(`select pg_terminate_backend(pid, 5000) from (${listening}) as own`);
    await add('c', 2);
    await heard.opened;
    expect(proxy.sent.filter((text) => text.includes('listen aftercommit'))).toHaveLength(2);
  });

  test.skipIf(!PGBOUNCER)('everything works behind PgBouncer in transaction mode', async () => {
    const address = await startPgBouncer(h.database.address);
    const app = h.open({ store: openStore('postgres', address, { pgbouncer: true }) });
    const db = dbOf(app);
    const count = db
      .select()
      .from(pgTable('notes', { id: integer() }))
      .prepare('all_notes');
    await Promise.all(
      [1, 2, 3, 4, 5, 6].map(async (id) => count.execute().then(() => app.add(`n${id}`, 1))),
    );
    await exercise(app);

    const stalled = app.uow.run(() => db.execute(sql`select pg_sleep(600)`), { timeout: 200 });
    await expect(stalled).rejects.toBeInstanceOf(TransactionTimeoutError);
    const sleeping = `select 1 from pg_stat_activity
      where datname = current_database() and wait_event = 'PgSleep'`;
    await vi.waitFor(async () => expect(await h.database.query(sleeping)).toEqual([]), 20_000);

    const leftovers = sql`select current_setting('lock_timeout') as wait,
      (select count(*)::integer from pg_prepared_statements) as prepared,
      (select count(*)::integer from pg_listening_channels()) as channels`;
    for (const result of await Promise.all([1, 2, 3, 4].map(() => db.execute(leftovers))))
      expect(rowsIn(result)).toEqual([{ wait: '0', prepared: 0, channels: 0 }]);
  });
});
