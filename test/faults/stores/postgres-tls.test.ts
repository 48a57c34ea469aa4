import { execFileSync } from 'node:child_process';
import { chownSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConnectionLostError, createUnitOfWork, type Store } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { postgresJs } from 'aftercommit/postgres-js';
import { sql } from 'drizzle-orm';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SERVER_URLS } from '../../support/databases.js';
import { Counter } from '../../support/domain.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';
import { pgPool, postgresJsClient } from '../../support/pools.js';
import { execute, rowsIn } from '../../support/store-kinds.js';
import { startOwnServer } from '../own-server.js';

const skip = !SERVER_URLS.postgres || process.env.STORES?.split(',').includes('postgres') === false;

describe.skipIf(skip)('on a server that insists on TLS', () => {
  let server: Awaited<ReturnType<typeof startOwnServer>>;
  let ca: string;

  beforeAll(async () => {
    server = await startOwnServer('postgres');
    const uow = createUnitOfWork({ store: postgres(server.url) });
    const query = (text: string) => uow.db.$client!.query<Record<string, string>>(text);
    const folder = (await query('show data_directory')).rows[0]!.data_directory!;
    const certificate = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1
      -subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout server.key -out server.crt`;
    execFileSync('openssl', certificate.split(/\s+/), { cwd: folder, stdio: 'pipe' });
    const { uid, gid } = statSync(folder);
    chownSync(join(folder, 'server.key'), uid, gid);
    ca = readFileSync(join(folder, 'server.crt'), 'utf8');
    writeFileSync(join(folder, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 trust\n');
    await query('alter system set ssl = on');
    await query('create table notes (id text primary key)');
    await query('select pg_reload_conf()');
    await uow.close();
    await vi.waitFor(async () => {
      await using plain = createUnitOfWork({ store: postgres(server.url) });
      expect(String(await rejection(plain.ready()))).toContain('no encryption');
    }, 30_000);
  }, 180_000);
  afterAll(() => server.remove());

  describe.each([
    ['pg', pgPool],
    ['postgres.js', postgresJsClient],
  ])('%s', (driver, clientOf) => {
    function open(ssl: object = { ca }, url = server.url) {
      // The certificate is for the name.
      const client = clientOf(url.replace('127.0.0.1', 'localhost'), { ssl });
      const uow = createUnitOfWork({ store: openStore('postgres', client), aggregates: [Counter] });
      onTestFinished(() => uow.close({ timeout: 1000 }));
      return uow;
    }

    test('commits, and notifications wake a subscription', async () => {
      const [writer, reader] = [open(), open()];
      const heard = latch<string>();
      const options = { from: 'now', pollInterval: 600_000 } as const;
      await reader.subscribe(driver, (event) => heard.open(event.aggregateId), options).caughtUp();
      const listeners = sql`select from pg_stat_activity where query ilike 'listen%'`;
      await expect
        .poll(async () => rowsIn(await execute(writer.db, listeners)), { timeout: 10_000 })
        .not.toEqual([]);
      await writer.run(() => writer.repository(Counter).add(Counter.with(driver, 1)));
      expect(await heard.opened).toBe(driver);
    });

    test('a certificate that is not trusted is refused', async () => {
      expect(String(await rejection(open({}).ready()))).toMatch(/self.signed certificate/);
    });

    test.each(['is ended', 'goes silent'])(
      'a unit whose connection %s fails whole, and the next one works',
      async (fault) => {
        const proxy = await holdingProxy(server.url);
        const [uow, admin] = [open({ ca }, proxy.address), open()];
        const write = (id: string) =>
          execute(uow.db, sql`insert into notes values (${driver + fault + id})`);
        const unit = uow.run(async () => {
          await write('first');
          if (fault === 'goes silent') proxy.holdOpen();
          else
            await execute(
              admin.db,
              sql`select pg_terminate_backend(pid, 5000) from pg_stat_activity where state = 'idle in transaction'`,
            );
          await write('second');
        });
        expect(await rejection(unit)).toBeInstanceOf(ConnectionLostError);
        // The primary key would refuse either, had it been committed.
        await uow.run(() => write('first').then(() => write('second')));
      },
    );

    test('close hangs up every connection', async () => {
      const proxy = await holdingProxy(server.url);
      const store: Store =
        driver === 'pg'
          ? postgres(`${proxy.address}?sslmode=no-verify`)
          : postgresJs(`${proxy.address}?sslmode=require`);
      const uow = createUnitOfWork({ store });
      await uow.subscribe('idle', () => undefined, { from: 'now' }).caughtUp();
      await uow.close();
      expect(await Promise.all(proxy.links.map(({ ended }) => ended))).not.toEqual([]);
    });
  });
});
