import { ConnectionLostError, createUnitOfWork, InvalidArgumentError } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { postgresJs, type PostgresJsDatabaseWithClient } from 'aftercommit/postgres-js';
import { sql } from 'drizzle-orm';
import createClient from 'postgres';
import { expect, test } from 'vitest';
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

  test('the rest of a transaction never runs on a new connection', async () => {
    const { uow, write, rows } = open({ max_lifetime: 0.001, idle_timeout: 0.001 });
    const unit = uow.run(async () => {
      await write(1);
      await endConnections(h.database);
      await write(2).catch(() => write(3));
    });
    await expect(unit).rejects.toThrow();
    expect(await rows()).toEqual([]);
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
