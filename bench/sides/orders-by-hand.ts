// Prepared statements on the bare driver, in one transaction.
import type Sqlite from 'better-sqlite3';
import mysql from 'mysql2/promise';
import pg from 'pg';
import createClient from 'postgres';
import { DEPOSIT, expectCount, type Setting, type Side, type SideFactory } from '../side.js';
import {
  addOne,
  createOrders,
  type Line,
  ORDERS,
  orderSide,
  PRICE,
  type Sql,
  verifyOrders,
} from './order.js';
import { open } from './sqlite.js';
import { createEvents } from './tables.js';

const POOL_SIZE = 10;
const STATEMENTS = {
  order: 'select id, version, customer, total from orders where id = ?',
  lines: 'select order_id, sku, quantity, price from order_lines where order_id = ? order by sku',
  updateOrder: 'update orders set total = ?, version = version + 1 where id = ? and version = ?',
  updateLine: 'update order_lines set quantity = ? where order_id = ? and sku = ?',
  append: 'insert into events (stream, version, type, data, at) values (?, ?, ?, ?, ?)',
  raiseTotal: 'update orders set total = total + 1 where id = ?',
};
const NUMBERED = new Map(
  Object.entries(STATEMENTS).map(([name, text]) => {
    let count = 0;
    return [name, text.replaceAll('?', () => `$${++count}`)];
  }),
);

type Name = keyof typeof STATEMENTS;
type Run = (name: Name, values: unknown[]) => Promise<{ rows: unknown[]; changed: number }>;

export const sqlite: SideFactory = (setting) => onSqlite(open(setting.address), setting);

export const nodeSqlite: SideFactory = (setting) => {
  const { DatabaseSync } = process.getBuiltinModule('node:sqlite') as {
    DatabaseSync: typeof Sqlite;
  };
  const handle = new DatabaseSync(setting.address);
  handle.exec('pragma journal_mode = WAL; pragma synchronous = FULL; pragma fullfsync = ON');
  return onSqlite(handle, setting);
};

/** Uses only what the two drivers have in common. */
async function onSqlite(handle: Sqlite.Database, setting: Setting): Promise<Side> {
  const sql: Sql = (text) =>
    text.startsWith('select')
      ? Object.values(handle.prepare(text).get() as object)[0]
      : handle.exec(text);
  sql(createEvents('integer'));
  await createOrders(sql, setting);
  const order = handle.prepare<[number], { version: number }>(STATEMENTS.order);
  const lines = handle.prepare<[number], Line>(STATEMENTS.lines);
  const updateOrder = handle.prepare(STATEMENTS.updateOrder);
  const updateLine = handle.prepare(STATEMENTS.updateLine);
  const append = handle.prepare(STATEMENTS.append);
  const [begin, commit] = [handle.prepare('begin immediate'), handle.prepare('commit')];
  function command(id: number): void {
    begin.run();
    const { version } = order.get(id) as { version: number };
    const [sku, quantity, total, data] = addOne(version, lines.all(id));
    expectCount('updated', updateOrder.run(total, id, version).changes, 1);
    updateLine.run(quantity, id, sku);
    append.run(String(id), version + 1, 'LineChanged', data, Date.now());
    commit.run();
  }
  return orderSide(command, (operations) => verifyOrders(sql, 'events', operations));
}

async function command(run: Run, id: number): Promise<void> {
  const [{ version }] = (await run('order', [id])).rows as [{ version: number }];
  const [sku, quantity, total, data] = addOne(version, (await run('lines', [id])).rows as Line[]);
  expectCount('updated', (await run('updateOrder', [total, id, version])).changed, 1);
  await run('updateLine', [quantity, id, sku]);
  await run('append', [String(id), version + 1, 'LineChanged', data, Date.now()]);
}

async function onPostgres(address: string) {
  const pool = new pg.Pool({ connectionString: address, max: POOL_SIZE });
  const sql: Sql = async (text) =>
    (await pool.query({ text, rowMode: 'array' })).rows[0]?.[0] as unknown;
  await sql(createEvents('bigserial'));
  async function transaction(work: (run: Run) => Promise<void>): Promise<void> {
    const client = await pool.connect();
    await client.query('begin');
    await work(async (name, values) => {
      const { rows, rowCount } = await client.query({
        name,
        text: NUMBERED.get(name) ?? '',
        values,
      });
      return { rows, changed: rowCount ?? 0 };
    });
    await client.query('commit');
    client.release();
  }
  return { sql, transaction };
}

export const postgres: SideFactory = async (setting) => {
  const { sql, transaction } = await onPostgres(setting.address);
  await createOrders(sql, setting);
  return orderSide(
    (id) => transaction((run) => command(run, id)),
    (operations) => verifyOrders(sql, 'events', operations),
  );
};

export const postgresJs: SideFactory = async (setting) => {
  const client = createClient(setting.address, { max: POOL_SIZE });
  const sql: Sql = async (text) => (await client.unsafe(text).values())[0]?.[0] as unknown;
  await sql(createEvents('bigserial'));
  await createOrders(sql, setting);
  const commit = (id: number) =>
    client.begin((tx) =>
      command(async (name, values) => {
        const rows = await tx.unsafe(NUMBERED.get(name) ?? '', values as never, { prepare: true });
        return { rows, changed: rows.count };
      }, id),
    );
  return orderSide(commit, (operations) => verifyOrders(sql, 'events', operations));
};

export const postgresUpdate: SideFactory = async (setting) => {
  const { sql, transaction } = await onPostgres(setting.address);
  await createOrders(sql, setting);
  const work = (id: number) => async (run: Run) => {
    await run('raiseTotal', [id]);
    await run('append', [crypto.randomUUID(), 1, 'Deposited', JSON.stringify(DEPOSIT), Date.now()]);
  };
  return orderSide(
    (id) => transaction(work(id)),
    async (operations) => {
      expectCount('events', await sql('select count(*) from events'), operations);
      expectCount(
        'totals',
        await sql('select sum(total) from orders'),
        3 * ORDERS * PRICE + operations,
      );
    },
  );
};

export const mysql2: SideFactory = async (setting) => {
  // Without `trace`, mysql2 takes no stack trace for each query.
  const pool = mysql.createPool({ uri: setting.address, connectionLimit: POOL_SIZE, trace: false });
  const sql: Sql = async (text) =>
    ((await pool.query({ sql: text, rowsAsArray: true }))[0] as unknown as unknown[][])[0]?.[0];
  await sql(createEvents('bigint auto_increment'));
  await createOrders(sql, setting);
  async function commit(id: number): Promise<void> {
    const connection = await pool.getConnection();
    await connection.beginTransaction();
    await command(async (name, values) => {
      const [result] = await connection.execute(STATEMENTS[name], values as never);
      return { rows: result as unknown[], changed: (result as mysql.ResultSetHeader).affectedRows };
    }, id);
    await connection.commit();
    connection.release();
  }
  return orderSide(commit, (operations) => verifyOrders(sql, 'events', operations));
};
