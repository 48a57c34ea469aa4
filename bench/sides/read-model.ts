// A read model of balances, with one prepared upsert for each event.
import { setTimeout } from 'node:timers/promises';
import type { MysqlDatabase } from 'aftercommit/mysql';
import type { PostgresDatabase } from 'aftercommit/postgres';
import type { SqliteDatabase } from 'aftercommit/sqlite';
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { expectCount, type Setting, type SideFactory } from '../side.js';
import { percentile } from '../statistics.js';
import { openBank } from './account.js';
import type { Probe } from './probes.js';
import { CREATE_BALANCES, TOTAL_BALANCE } from './read-model-sql.js';

interface Model {
  readonly upsert: { execute(values: { id: string; amount: number }): unknown };
  readonly query: (text: string) => Promise<unknown>;
  readonly total: () => Promise<unknown>;
}

const values = { id: sql.placeholder('id'), balance: sql.placeholder('amount') };

const MODELS: Record<Setting['store'], (db: never) => Model> = {
  sqlite(db: SqliteDatabase) {
    const table = lite.sqliteTable('balances', { id: lite.text(), balance: lite.integer() });
    const set = { balance: sql`${table.balance} + excluded.balance` };
    return {
      upsert: db
        .insert(table)
        .values(values)
        .onConflictDoUpdate({ target: table.id, set })
        .prepare(),
      query: async (text) => db.run(text),
      total: async () => (await db.values(TOTAL_BALANCE))[0]?.[0],
    };
  },
  postgres(db: PostgresDatabase) {
    const table = pg.pgTable('balances', { id: pg.text(), balance: pg.integer() });
    const set = { balance: sql`${table.balance} + excluded.balance` };
    const insert = db.insert(table).values(values);
    return {
      upsert: insert.onConflictDoUpdate({ target: table.id, set }).prepare('upsert'),
      query: async (text) => db.execute(text),
      total: async () => (await db.execute(TOTAL_BALANCE)).rows[0]?.total,
    };
  },
  mysql(db: MysqlDatabase) {
    const table = my.mysqlTable('balances', { id: my.text(), balance: my.int() });
    const set = { balance: sql`balance + values(balance)` };
    return {
      upsert: db.insert(table).values(values).onDuplicateKeyUpdate({ set }).prepare(),
      query: async (text) => db.execute(text),
      total: async () => (await db.select({ total: sql`sum(balance)` }).from(table))[0]?.total,
    };
  },
};

async function openModel(setting: Setting) {
  const bank = await openBank(setting);
  const { upsert, query, total } = MODELS[setting.store](bank.uow.db as never);
  await query(CREATE_BALANCES);
  const apply = ({ aggregateId, data }: { aggregateId: string; data: { amount: number } }) =>
    upsert.execute({ id: aggregateId, amount: data.amount });
  const start = () =>
    bank.uow.projection('balances', apply, { reset: () => query('delete from balances') });
  return { ...bank, apply, start, total };
}

/** Each operation rebuilds from `size` events. */
export const rebuild: SideFactory = async (setting) => {
  const { start, total } = await openModel(setting);
  const projection = start();
  await projection.caughtUp();
  return {
    operate: () => projection.replay(),
    verify: async () => expectCount('balance', await total(), setting.size ?? 0),
  };
};

/** In MB, at the last event of a build: the peak resident memory, and the heap in use. */
export const peak: Probe = async (setting) => {
  const { uow, apply, total } = await openModel(setting);
  const { size = 0 } = setting;
  const result = { resident: 0, heap: 0 };
  let handled = 0;
  const projection = uow.projection('balances', (event) => {
    if (++handled === size) {
      result.resident = process.resourceUsage().maxRSS / 1000;
      globalThis.gc?.();
      result.heap = process.memoryUsage().heapUsed / 1e6;
    }
    return apply(event);
  });
  await projection.caughtUp();
  expectCount('balance', await total(), size);
  return result;
};

let rebuilding: { status(): Promise<{ backlog: number }>; stop(): Promise<void> } | undefined;
let opened: Awaited<ReturnType<typeof openModel>> | undefined;

/** Goes on with the first build, in the background. */
export const resume: Probe = async (setting) => {
  rebuilding = (opened ??= await openModel(setting)).start();
  await setTimeout(200);
  return {};
};

/** Stops that again, and gives what is left. */
export const suspend: Probe = async () => {
  await rebuilding?.stop();
  const { backlog = 0 } = (await rebuilding?.status()) ?? {};
  if (backlog < 10_000) throw new Error('The log was too short.');
  return { backlog };
};

/** Commands in the process that `resume` and `suspend` work in. */
export const commands: SideFactory = async (setting) => {
  const { command } = (opened ??= await openModel(setting));
  return { operate: (caller) => command(caller), verify: () => undefined };
};

/** From the moment a lone event's commit is known until its upsert is committed, for each kind in turn. */
export const delays: Probe = async (setting) => {
  const { uow, command, apply, start } = await openModel(setting);
  const kinds = {
    projection: start,
    subscription: () =>
      uow.subscribe('balances-2', apply, { from: 'beginning', transactional: true }),
  };
  const samples = { projection: [] as number[], subscription: [] as number[] };
  let committedAt = 0;
  let arrived: (at: number) => void = () => undefined;
  uow.lifecycle.on('commit', ({ name }) =>
    name === undefined ? (committedAt = performance.now()) : arrived(performance.now()),
  );
  for (let round = 0; round < 6; round++) {
    for (const kind of ['projection', 'subscription'] as const) {
      const running = kinds[kind]();
      await running.caughtUp();
      for (let count = 0; count < 100; count++) {
        const arrival = new Promise<number>((resolve) => (arrived = resolve));
        await command(0);
        const at = await arrival;
        if (round > 0) samples[kind].push(at - committedAt);
        await setTimeout(1);
      }
      await running.stop();
    }
  }
  return {
    projection: percentile(samples.projection, 0.5),
    subscription: percentile(samples.subscription, 0.5),
  };
};
