import {
  ConnectionLostError,
  createUnitOfWork,
  DatabaseError,
  InvalidArgumentError,
} from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { postgresJs, type PostgresJsDatabaseWithClient } from 'aftercommit/postgres-js';
import { sql } from 'drizzle-orm';
import createClient from 'postgres';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../support/cutting-proxy.js';
import { exercise } from '../../support/exercise.js';
import { onStores } from '../../support/harness.js';
import { rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { endConnections, postgresJsClient } from '../../support/pools.js';
import { POSTGRES } from '../../support/store-kinds.js';

test('what is no URL or client is refused, without showing it', () => {
  const transforming = createClient({ transform: { row: { from: (row: unknown) => row } } });
  for (const bad of ['', 'user:secret@host', {}, () => 0, undefined, transforming]) {
    expect(() => postgresJs(bad as never)).toThrow(InvalidArgumentError);
    expect(() => postgresJs(bad as never)).not.toThrow('secret');
  }
});

async function processOf(db: PostgresJsDatabaseWithClient): Promise<number> {
  return Number((await db.execute(sql`select pg_backend_pid() as pid`))[0]!.pid);
}

onStores(POSTGRES, (h) => {
  function open(options: object = {}) {
    const client = postgresJsClient(h.database.address, options);
    const app = h.open({ store: openStore('postgres', client) });
    return { ...app, client, db: app.uow.db as unknown as PostgresJsDatabaseWithClient };
  }

  test('the two drivers work on one database at once', async () => {
    const [ours, theirs] = [postgresJs, postgres].map((open) =>
      h.open({ store: open(h.database.address) as never }),
    );
    for (const { add } of [ours!, theirs!, ours!]) await add('c', 1);
    expect((await theirs!.counters.get('c')).state).toEqual({ total: 3 });
    expect(await ours!.counters.history('c')).toEqual(await theirs!.counters.history('c'));
  });

  test('the application’s client gives its settings, and is left open and unchanged', async () => {
    const app = open({
      max: 1,
      connection: { application_name: 'shop' },
      transform: createClient.camel,
      types: { bigint: createClient.BigInt },
    });
    await exercise(app);
    const settings = sql`select current_setting('application_name') as its_name, 1::bigint as one`;
    expect([...(await app.db.execute(settings))]).toEqual([{ itsName: 'shop', one: 1n }]);
    await app.uow.close();
    expect((await app.client`select now()`)[0]!.now).toBeInstanceOf(Date);
  });

  test('arrays go both ways', async () => {
    const { db } = open();
    const texts = ['a "b", \\ {c}', 'NULL', '', null];
    const query = 'select $1::text[] as texts, $2::integer[] as numbers';
    const [row] = await db.$client!.unsafe(query, [texts, [[1], [2]]]);
    expect(row).toEqual({ texts, numbers: [[1], [2]] });
  });

  test('the first statement on a connection may read a type of the application’s', async () => {
    await h.database.query("create type mood as enum ('sad', 'glad')");
    const { db } = open();
    const moods = sql`select 'sad'::mood as one, '{sad,glad}'::mood[] as many`;
    expect([...(await db.execute(moods))]).toEqual([{ one: 'sad', many: ['sad', 'glad'] }]);
  });

  test('a type that a migration adds through uow.db is known afterwards', async () => {
    const { uow, db } = open();
    await uow.run(() => db.execute(sql`create type size as enum ('small')`));
    const [row] = await db.execute(sql`select '{small}'::size[] as sizes`);
    expect(row).toEqual({ sizes: ['small'] });
  });

  // Version 3 has no such option.
  if ('batch' in createClient()) {
    test('a statement that runs past query_timeout is cancelled, and its connection lives on', async () => {
      const { uow, db, rows } = open({ query_timeout: 1, max: 1 });
      const slow = () => db.execute(sql`insert into notes (id) select 1 from pg_sleep(30)`);
      const before = await processOf(db);
      for (const failing of [slow, () => uow.run(slow)]) {
        const error = await rejection(failing());
        expect(error).toBeInstanceOf(DatabaseError);
        expect(error).toMatchObject({ cause: { code: 'QUERY_TIMEOUT' } });
      }
      expect([await processOf(db), await rows()]).toEqual([before, []]);
    });
  }

  test('a connection is replaced after max_lifetime, but not in the middle of a unit', async () => {
    const { uow, db } = open({ max_lifetime: 600, max: 1 });
    const [first, second] = await uow.run(async () => {
      const young = await processOf(db);
      const now = performance.now.bind(performance);
      const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 601_000);
      onTestFinished(() => clock.mockRestore());
      await processOf(db);
      return [young, await processOf(db)];
    });
    expect(second).toBe(first);
    expect(await processOf(db)).not.toBe(first);
  });

  test('a connection is closed after idle_timeout', async () => {
    const pid = await processOf(open({ idle_timeout: 0.01 }).db);
    const left = () => h.database.query(`select from pg_stat_activity where pid = ${pid}`);
    // Without the option it would stay for ten seconds.
    await expect.poll(left, { timeout: 8000 }).toEqual([]);
  });

  test('the rest of a transaction never runs on a new connection', async () => {
    // With query_timeout, the driver may open a second socket, to cancel a statement.
    for (const options of [{ max_lifetime: 0.001, idle_timeout: 0.001 }, { query_timeout: 60 }]) {
      const { uow, write, rows } = open(options);
      const unit = uow.run(async () => {
        await write(1);
        await endConnections(h.database);
        await write(2).catch(() => write(3));
      });
      await expect(unit).rejects.toThrow();
      expect(await rows()).toEqual([]);
    }
  });

  test('of several hosts, the first that answers is used', async () => {
    const { hostname, port } = new URL(h.database.address);
    const closed = await freePort();
    await open({ host: [hostname, hostname], port: [closed, Number(port)] }).write(1);
    expect(await rejection(open({ port: closed }).uow.ready())).toBeInstanceOf(ConnectionLostError);
  });

  test('$client.unsafe runs in the caller’s transaction, and nothing gets around the unit', async () => {
    const { uow, db, rows } = open();
    await uow.run(async () => {
      await db.$client!.unsafe('insert into notes (id) values ($1)', [1]);
      expect(await rows()).toEqual([1]);
      uow.setRollbackOnly();
    });
    expect(await rows()).toEqual([]);
    expect(await rejection(db.$client!.unsafe('begin'))).toBeInstanceOf(InvalidArgumentError);
    expect(() => (db.$client as never as { begin(): void }).begin()).toThrow('uow.run()');
  });

  test('onConnect gets a client for that one connection', async () => {
    const store = postgresJs(h.database.address, {
      onConnect: (client) => client`set application_name = 'shop'`,
    });
    await using uow = createUnitOfWork({ store });
    const [row] = await uow.run(() => uow.db.execute(sql`show application_name`));
    expect(row).toEqual({ application_name: 'shop' });
  });
});
