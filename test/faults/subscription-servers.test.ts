import { createUnitOfWork, DatabaseError, type RecordedEvent, type Store } from 'aftercommit';
import { mysql } from 'aftercommit/mysql';
import { postgres } from 'aftercommit/postgres';
import { sql } from 'drizzle-orm';
import mysql2 from 'mysql2/promise';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/infra/stores/store.js';
import { cuttingProxy } from '../support/cutting-proxy.js';
import { Counter } from '../support/domain.js';
import { type App, type Harness, onStores } from '../support/harness.js';
import { holdingProxy } from '../support/holding-proxy.js';
import { latch, rejection } from '../support/latch.js';
import { type Db, openStore } from '../support/open-store.js';
import { execute, MYSQL, POSTGRES } from '../support/store-kinds.js';
import {
  BEGINNING,
  byAggregate,
  dealtOut,
  eventually,
  label,
  NO_RETRY,
  project,
  projected,
  recorder,
  seed,
  takeErrors,
} from '../support/subscriptions.js';
import { startOwnServer } from './own-server.js';

function poolOf({ database }: Harness, config: pg.PoolConfig & { binary?: boolean }): Store<Db> {
  const pool = new pg.Pool({ connectionString: database.address, ...config });
  onTestFinished(() => pool.end());
  return postgres(pool) as Store as Store<Db>;
}

/** The handler of `a1` does something that fails; it must be parked, and `b1` handled. */
async function expectParkedAlone(app: App, fail: () => Promise<unknown>): Promise<void> {
  await app.add('a', 1);
  await app.add('b', 1);
  const { seen, handle } = recorder();
  const subscription = app.uow.subscribe(
    's',
    (event) => (label(event) === 'a1' ? fail() : handle(event)),
    { ...BEGINNING, transactional: true, retry: { attempts: 2, delay: 1 } },
  );
  await subscription.caughtUp({ timeout: 40_000 });
  expect(seen).toEqual(['b1']);
  expect((await subscription.status()).parked).toMatchObject([{ aggregateId: 'a', attempts: 2 }]);
  for (const error of takeErrors(app)) expect(error).toBeInstanceOf(DatabaseError);
}

onStores({ server: true }, (harness) => {
  test('delivery goes on when a proxy swallows a poll and keeps the socket open', async () => {
    const proxy = await holdingProxy(harness.database.address);
    const sick = harness.open({ store: openStore(harness.database.kind, proxy.address) });
    const well = harness.open();
    const { seen, handle } = recorder();
    sick.uow.subscribe('s', handle, { ...BEGINNING, lease: 1000 });
    const subscription = well.uow.subscribe('s', handle, { ...BEGINNING, lease: 1000 });
    await dealtOut(subscription, 32, 32);
    // MySQL's poll is a prepared statement, which goes by number; only it has no parameters.
    // eslint-disable-next-line no-control-regex
    await proxy.holdAt(/"position" desc limit 1|^[\x0a\x0b]\0\0\0\x17/, 'request');
    const all = await seed(well, 20, 1);
    await subscription.caughtUp({ timeout: 30_000 });
    expect(byAggregate([...new Set(seen)])).toEqual(all);
    await sick.uow.close({ timeout: 100 });
    sick.errors.length = 0;
  });

  test('a commit of another process is found though thousands have overtaken it', async () => {
    const [reader, writer] = [harness.open(), harness.open()];
    const { seen, handle } = recorder();
    reader.uow.subscribe('s', handle, BEGINNING);
    const [appended, finish] = [latch(), latch()];
    const late = writer.uow.run(async () => {
      writer.counters.add(Counter.with('late', 1));
      await writer.uow.flush();
      appended.open();
      await finish.opened;
    });
    await appended.opened;
    await seed(writer, 20, 100);
    await eventually(() => expect(seen).toHaveLength(2000));
    finish.open();
    await late;
    await eventually(() => expect(seen.at(-1)).toBe('late1'));
  });

  test('a handler that ends its own connection is parked', async () => {
    const app = harness.open();
    const suicide = harness.can.errorsAbort
      ? sql`select pg_terminate_backend(pg_backend_pid())`
      : sql`kill connection_id()`;
    await expectParkedAlone(app, () => execute(app.uow.db, suicide));
  });
});

onStores(POSTGRES, (harness) => {
  test("a statement that outlasts the pool's query_timeout uses attempts and is parked", async () => {
    const app = harness.open({ store: poolOf(harness, { query_timeout: 1500 }) });
    await expectParkedAlone(app, () => execute(app.uow.db, sql`select pg_sleep(4)`));
  });

  test('a pool with `binary: true` loads aggregates at once, and delivers them', async () => {
    const app = harness.open({ store: poolOf(harness, { binary: true }) });
    const all = await seed(app, 2, 2);
    const found = await Promise.all(['c0-', 'c1-'].map((id) => app.counters.find(id)));
    expect(found.map((counter) => counter?.version)).toEqual([2, 2]);
    const { seen, handle } = recorder();
    await app.uow.subscribe('s', handle, BEGINNING).caughtUp({ timeout: 30_000 });
    expect(seen).toEqual(all);
  });

  test.each([false, true])(
    'at a default of serializable, progress writes do not collide (the handler writes: %s)',
    async (writes) => {
      const options = '-c default_transaction_isolation=serializable';
      const app = harness.open({ store: poolOf(harness, { options }) });
      const all = await seed(app, 40, 4);
      await harness.database.query('analyze');
      const calls: string[] = [];
      const handle = (event: RecordedEvent) =>
        calls.push(label(event)) && writes && project(app, event);
      await app.uow
        .subscribe('s', handle, { ...NO_RETRY, transactional: true, concurrency: 4 })
        .caughtUp();
      expect(byAggregate(writes ? await projected(harness) : calls)).toEqual(all);
      expect(app.errors).toEqual([]);
    },
  );

  test('in a LATIN1 database, an error that it cannot hold is parked with escapes', async () => {
    const url = new URL(harness.database.address);
    url.pathname += '_latin1';
    const name = url.pathname.slice(1);
    await harness.database.query(
      `create database ${name} encoding 'LATIN1' locale 'C' template template0`,
    );
    onTestFinished(async () => {
      await harness.database.query(`drop database ${name} with (force)`);
    });
    const app = harness.open({ store: openStore('postgres', url.href) });
    await app.add('a', 1);
    const subscription = app.uow.subscribe('s', () => Promise.reject(new Error('can’t')), NO_RETRY);
    await subscription.caughtUp({ timeout: 20_000 });
    expect((await subscription.status()).parked[0]!.error).toContain('can\\u2019t');
    expect(takeErrors(app)).toHaveLength(1);
  });

  test('under an old snapshot an idle poll costs the same, and finds a late commit in order', async () => {
    const { address } = harness.database;
    const [dump, observer] = [new pg.Client(address), new pg.Client(address)];
    await Promise.all([dump.connect(), observer.connect()]);
    onTestFinished(async () => {
      await Promise.all([dump.end(), observer.end()]);
    });
    await dump.query('begin isolation level repeatable read; select 1');
    const app = harness.open();
    const [appended, finish] = [latch(), latch()];
    const late = app.uow.run(async () => {
      app.counters.add(Counter.with('late', 1));
      await app.uow.flush();
      appended.open();
      await finish.opened;
    });
    await appended.opened;

    const proxy = await cuttingProxy(address);
    const backend = connect(openStore('postgres', proxy.address));
    onTestFinished(() => backend.close());
    async function buffersOfIdlePoll(): Promise<number> {
      while (!(await backend.head()).complete);
      for (let polls = 0; polls < 3; polls++) await backend.head();
      const poll = proxy.sent.findLast((text) => text.includes('is null'))!.slice(5, -1);
      type Plan = [{ Plan: Record<string, number> }];
      const { rows } = await observer.query<{ 'QUERY PLAN': Plan }>(
        `explain (analyze, buffers, format json) ${poll}`,
      );
      const { Plan } = rows[0]!['QUERY PLAN'][0];
      return Plan['Shared Hit Blocks']! + Plan['Shared Read Blocks']!;
    }
    await seed(app, 100, 50, 'x');
    expect(await buffersOfIdlePoll()).toBeLessThan(30);
    await seed(app, 100, 100, 'y');
    expect(await buffersOfIdlePoll()).toBeLessThan(30);

    finish.open();
    await late;
    await app.add('late', 1);
    expect(await backend.head()).toMatchObject({ position: 15_002, complete: true });
    const last = 'select version from aftercommit_events where position > 15000 order by position';
    expect(await harness.database.query(last)).toEqual([{ version: '1' }, { version: '2' }]);
  });

  test('a poll still finds new events after the table was replaced by an older one', async () => {
    const app = harness.open();
    const backend = connect(harness.store());
    onTestFinished(() => backend.close());
    await seed(app, 10, 30);
    for (let polls = 0; polls < 3; polls++) await backend.head();
    await harness.database.query('truncate aftercommit_events restart identity');
    await app.add('a', 1);
    expect(await backend.head()).toMatchObject({ position: 1 });
  });
});

onStores(MYSQL, (harness) => {
  let server: Awaited<ReturnType<typeof startOwnServer>>;
  let url: string;
  beforeAll(async () => {
    server = await startOwnServer('mysql');
    const admin = await mysql2.createConnection(server.url);
    await admin.query('set global max_allowed_packet = 1048576');
    await admin.query('create database small');
    await admin.end();
    url = server.url.replace(/mysql$/, 'small');
  }, 180_000);
  afterAll(() => server.remove());

  const noted = (id: string, characters: number): Counter => {
    const counter = new Counter(id);
    counter.note('€'.repeat(characters));
    return counter;
  };

  test('events that together exceed max_allowed_packet commit, in one unit or in many', async () => {
    await using uow = createUnitOfWork({ store: mysql(url) });
    const counters = uow.repository(Counter);
    const twelve = (prefix: string) =>
      Array.from({ length: 12 }, (_, n) => noted(`${prefix}${n}`, 33_000));
    await uow.run(() => twelve('one').forEach((counter) => counters.add(counter)));
    const many = [...twelve('many'), noted('small', 1)];
    await Promise.all(many.map((counter) => uow.run(() => counters.add(counter))));
    expect(
      await Promise.all(['one11', 'many11', 'small'].map((id) => counters.find(id))),
    ).not.toContain(undefined);
  });

  test('an event that exceeds it alone is refused, and its neighbours commit', async () => {
    await using uow = createUnitOfWork({ store: mysql(url) });
    const counters = uow.repository(Counter);
    const commit = (counter: Counter) => uow.run(() => counters.add(counter));
    await uow.ready();
    const [, error] = await Promise.all([
      commit(noted('before', 1)),
      rejection(commit(noted('huge', 400_000))),
      commit(noted('after', 1)),
    ]);
    expect(String(error)).toContain('max_allowed_packet');
    expect(await counters.find('huge')).toBeUndefined();
  });

  test("a handler's statement that exceeds it uses attempts and is parked", async () => {
    const admin = await mysql2.createConnection(server.url);
    await admin.query('create database handlers');
    await admin.end();
    const app = harness.open({ store: openStore('mysql', url.replace(/small$/, 'handlers')) });
    await expectParkedAlone(app, () => execute(app.uow.db, sql`select ${'x'.repeat(2_000_000)}`));
  });
});
