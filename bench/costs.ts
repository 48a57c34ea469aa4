// What subscriptions cost a database. The counts need a server that nothing else is using.
import { setTimeout as sleep } from 'node:timers/promises';
import mysql2 from 'mysql2/promise';
import pg from 'pg';
import { connect } from '../src/infra/stores/store.js';
import { startOwnServer } from '../test/faults/own-server.js';
import { createDatabase, type Database, SERVER_URLS } from '../test/support/databases.js';
import { openStore } from '../test/support/open-store.js';
import { isAvailable } from './databases.js';
import { figure, table } from './report.js';
import type { Setting } from './side.js';
import { Account, openBank } from './sides/account.js';
import { percentile } from './statistics.js';

type Bank = Awaited<ReturnType<typeof openBank>>;
type Row = [what: string, result: string];

const NAMES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mysql: 'MySQL' };
const WINDOW_MS = 8000;
/** No event has this type. */
const UNWANTED = { from: 'now', types: ['Withdrawn' as never] } as const;

export async function costs(): Promise<string> {
  const stores = (['sqlite', 'postgres', 'mysql'] as const).filter(isAvailable);
  const rows: Row[] = [];
  if (isAvailable('postgres')) rows.push(...(await onOwnPostgres(queriesAndWal)));
  rows.push(await commitsBesideSubscriptions());
  for (const store of stores.slice(1)) rows.push(await withBank(store, idlePoll));
  for (const store of stores) rows.push(await withBank(store, statusOfParked));
  return table(['Measure', 'Result'], rows);
}

async function withBank<T>(
  store: Setting['store'],
  work: (bank: Bank, database: Database) => Promise<T>,
): Promise<T> {
  const database = await createDatabase(store);
  const bank = await openBank({ store, address: database.address });
  try {
    return await work(bank, database);
  } finally {
    await bank.uow.close();
    await database.drop();
  }
}

/** The WAL belongs to a whole server. */
async function onOwnPostgres<T>(work: (bank: Bank, database: Database) => Promise<T>): Promise<T> {
  const [server, shared] = [await startOwnServer('postgres'), SERVER_URLS.postgres];
  SERVER_URLS.postgres = server.url;
  try {
    return await withBank('postgres', work);
  } finally {
    SERVER_URLS.postgres = shared;
    await server.remove();
  }
}

async function subscribe({ uow }: Bank, count: number): Promise<void> {
  const all = Array.from({ length: count }, (_, n) => uow.subscribe(`s${n}`, () => 0, UNWANTED));
  await Promise.all(all.map((each) => each.caughtUp()));
  await sleep(1500);
}

async function queriesAndWal(bank: Bank, database: Database): Promise<Row[]> {
  await subscribe(bank, 20);
  const prototype = pg.Client.prototype as { query: (...args: unknown[]) => unknown };
  const { query } = prototype;
  let queries = 0;
  prototype.query = function (...args) {
    queries++;
    return query.apply(this, args);
  };
  const wal = async (): Promise<number> =>
    Number((await database.query("select pg_current_wal_insert_lsn() - '0/0' as at"))[0]?.at);
  const measure = async (each: () => unknown) => {
    const before = await wal();
    queries = 0;
    const steps = Array.from({ length: WINDOW_MS / 200 }, (_, n) => sleep(n * 200).then(each));
    await Promise.all([...steps, sleep(WINDOW_MS)]);
    return { rate: figure(queries / (WINDOW_MS / 1000)), kB: ((await wal()) - before) / 1000 };
  };
  try {
    const idle = await measure(() => undefined);
    const busy = await measure(() => bank.command(0));
    return [
      [
        '20 idle subscriptions, PostgreSQL',
        `${idle.rate} queries and ${figure(idle.kB / (WINDOW_MS / 1000))} kB of WAL a second`,
      ],
      [
        "The same with 5 events a second that none takes, the writer's work included",
        `${busy.rate} queries a second, ${figure(busy.kB / (WINDOW_MS / 200))} kB of WAL an event`,
      ],
    ];
  } finally {
    prototype.query = query;
  }
}

async function commitsBesideSubscriptions(): Promise<Row> {
  const means: string[] = [];
  for (const count of [20, 200]) {
    const mean = await withBank('sqlite', async (bank) => {
      await subscribe(bank, count);
      let commits = 0;
      for (const end = performance.now() + 3000; performance.now() < end; commits++)
        await bank.command(0);
      return 3000 / commits;
    });
    means.push(figure(mean));
  }
  return ['A command beside 20 and 200 such subscriptions, SQLite', `${means.join(' and ')} ms`];
}

async function idlePoll(bank: Bank, { kind, address }: Database): Promise<Row> {
  const dump =
    kind === 'postgres'
      ? new pg.Pool({ connectionString: address, max: 1, idleTimeoutMillis: 0 })
      : await mysql2.createConnection(address);
  const backend = connect(openStore(kind, address));
  const medians: string[] = [];
  try {
    const begin = kind === 'postgres' ? 'begin isolation level repeatable read' : 'begin';
    for (const sql of [begin, 'select count(*) from aftercommit_events'])
      await (dump as pg.Pool).query(sql);
    for (const events of [20_000, 180_000]) {
      for (let done = 0; done < events; done += 10_000) {
        await bank.fill(10_000);
        while (!(await backend.head()).complete);
      }
      const times: number[] = [];
      while (times.length < 100) {
        const startedAt = performance.now();
        await backend.head({ shallow: true });
        times.push(performance.now() - startedAt);
      }
      medians.push(figure(percentile(times, 0.5)));
    }
  } finally {
    await Promise.all([dump.end(), backend.close()]);
  }
  return [
    `An idle poll, 20,000 and 200,000 events behind an old snapshot, ${NAMES[kind]}`,
    `${medians.join(' and ')} ms`,
  ];
}

async function statusOfParked({ uow, accounts }: Bank, database: Database): Promise<Row> {
  await uow.run(() => {
    for (let index = 0; index < 20_000; index++) {
      const account = new Account(String(index));
      for (let version = 1; version <= 3; version++) account.deposit();
      accounts.add(account);
    }
  });
  const subscription = uow.subscribe('s', () => 0, { from: 'now' });
  await subscription.caughtUp();
  await subscription.stop();
  // Written directly, because parking them takes a commit each.
  await database.query(`insert into aftercommit_subscription_holds
    select 's', aggregate_type, aggregate_id, e.partition, version, position, id, type, 10, null, '${'x'.repeat(500)}'
    from aftercommit_events as e where version = 2`);
  const startedAt = performance.now();
  const { parked, backlog } = await subscription.status();
  const ms = performance.now() - startedAt;
  if (parked.length !== 20_000 || backlog !== 40_000) throw new Error('The status is wrong.');
  return [
    `\`status()\` with 20,000 aggregates parked, ${NAMES[database.kind]}`,
    `${figure(ms)} ms`,
  ];
}
