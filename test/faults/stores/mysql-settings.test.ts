import { ConnectionLostError, createUnitOfWork, DatabaseError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import mysql2 from 'mysql2/promise';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { isOutage } from '../../../src/infra/support/errors.js';
import { SERVER_URLS } from '../../support/databases.js';
import { Counter } from '../../support/domain.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { rejection } from '../../support/latch.js';
import { openStore, type StoreOptions } from '../../support/open-store.js';
import { execute } from '../../support/store-kinds.js';
import { startOwnServer } from '../own-server.js';

const skip = !SERVER_URLS.mysql || process.env.STORES?.split(',').includes('mysql') === false;

describe.skipIf(skip)('global settings, on a MySQL server of its own', () => {
  let server: Awaited<ReturnType<typeof startOwnServer>>;
  let admin: mysql2.Connection;
  let made = 0;

  beforeAll(async () => {
    const flags = ['--log-bin=log', '--server-id=1', '--max-allowed-packet=1M'];
    server = await startOwnServer('mysql', [...flags, '--max-user-connections=100']);
    admin = await mysql2.createConnection({ uri: server.url, multipleStatements: true });
  }, 180_000);
  afterAll(async () => {
    admin.destroy();
    await server.remove();
  });

  /** A new database, and an account that `read_only` binds. */
  async function account(): Promise<{ name: string; url: string }> {
    const name = `app${++made}`;
    await admin.query(`create database ${name} character set utf8mb4;
      create table ${name}.notes (body longtext);
      create user ${name}@localhost; grant all on ${name}.* to ${name}@localhost`);
    return {
      name,
      url: Object.assign(new URL(server.url), { username: name, pathname: name }).href,
    };
  }

  function open(url: string, options?: StoreOptions) {
    const uow = createUnitOfWork({
      store: openStore('mysql', url, options),
      aggregates: [Counter],
    });
    onTestFinished(() => uow.close());
    const counters = uow.repository(Counter);
    return {
      uow,
      write: (body = '') => execute(uow.db, sql`insert into notes values (${body})`),
      record: (data: unknown = '') =>
        uow.run(() => {
          const counter = new Counter(crypto.randomUUID());
          counter.note(data);
          counters.add(counter);
        }),
    };
  }

  async function setGlobal(name: string, value: string, usual: string): Promise<void> {
    onTestFinished(() => admin.query(`set global ${name} = ${usual}`).then(() => undefined));
    await admin.query(`set global ${name} = ${value}`);
  }

  test('under read_only a write is a certain failure and an outage, even at COMMIT', async () => {
    const { uow, write, record } = open((await account()).url);
    const caught = uow.run(() => write().then(() => setGlobal('read_only', '1', '0')));
    expect(await rejection(caught)).toBeInstanceOf(ConnectionLostError);
    for (const attempt of [write, record, () => uow.run(write)])
      expect(await rejection(attempt())).toBeInstanceOf(ConnectionLostError);
    await admin.query('set global read_only = 0');
    await Promise.all([write(), record()]);
  });

  test('a connection that came up read-only is soon replaced, though it has only read', async () => {
    const { uow } = open((await account()).url, { poolSize: 1 });
    await uow.ready();
    await setGlobal('read_only', '1', '0');
    const connection = () => uow.db.select({ id: sql`connection_id()` }).from(sql`dual`);
    const first = await connection();
    await vi.waitFor(async () => expect(await connection()).not.toEqual(first), 10_000);
  });

  test.each([2 ** 20, 2 ** 22])(
    'a statement of %i bytes, over max_allowed_packet, is no outage',
    async (size) => {
      const { uow, write, record } = open((await account()).url, { poolSize: 1 });
      const large = 'x'.repeat(size);
      for (const attempt of [write, record, () => uow.run(() => write(large))]) {
        const error = await rejection(attempt(large));
        expect(error).toBeInstanceOf(DatabaseError);
        expect(error).toHaveProperty('message', expect.stringContaining('max_allowed_packet'));
        expect(isOutage(error)).toBe(false);
        await write();
      }
    },
  );

  test('an account that is out of connections meets an outage', async () => {
    const { name, url } = await account();
    const { uow, write } = open(url);
    await uow.ready();
    await admin.query(`alter user ${name}@localhost with max_user_connections 1`);
    expect(await rejection(write())).toMatchObject({
      code: 'CONNECTION_LOST',
      cause: { errno: 1226 },
    });
  });

  test('binlog_format=STATEMENT is named, and once it is changed the store opens', async () => {
    const { url } = await account();
    await setGlobal('binlog_format', 'STATEMENT', 'MIXED');
    await expect(open(url).uow.ready()).rejects.toThrow('Set binlog_format to ROW or MIXED');
    await admin.query('set global binlog_format = ROW');
    await open(url).record();
  });

  test('a connection to a primary that has vanished is dropped once another answers', async () => {
    const { url } = await account();
    const proxy = await holdingProxy(url);
    const { write } = open(proxy.address, { lockTimeout: 500 });
    await write();
    proxy.holdOpen();
    // To a client, the same server under another id is another server.
    await setGlobal('server_id', '2', '1');
    expect(await rejection(write())).toBeInstanceOf(ConnectionLostError);
    await write();
  });
});
