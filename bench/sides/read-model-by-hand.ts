// The same read model on the bare drivers: 500 events and a checkpoint to each commit.
import mysql from 'mysql2/promise';
import pg from 'pg';
import { type Deposit, expectCount, type Setting, type Side, type SideFactory } from '../side.js';
import { openBank } from './account.js';
import { CREATE_BALANCES, TOTAL_BALANCE } from './read-model-sql.js';
import { open } from './sqlite.js';

interface Row {
  readonly position: number;
  readonly aggregate_id: string;
  readonly data: string;
}

const SET_UP = [
  CREATE_BALANCES,
  'create table progress (done bigint not null)',
  'insert into progress values (0)',
];
const PAGE =
  'select position, aggregate_id, data from aftercommit_events where position > ? order by position limit 500';
const INSERT = 'insert into balances (id, balance) values (?, ?)';
const UPSERT = `${INSERT} on conflict (id) do update set balance = balances.balance + excluded.balance`;
const SAVE = 'update progress set done = ?';

function amountOf({ data }: Row): number {
  return (JSON.parse(data) as Deposit).amount;
}

export const sqlite: SideFactory = ({ address, size = 0 }) => {
  const handle = open(address, SET_UP.join(';'));
  const page = handle.prepare<[number], Row>(PAGE);
  const [upsert, save] = [handle.prepare(UPSERT), handle.prepare(SAVE)];
  const apply = handle.transaction((rows: Row[]) => {
    for (const row of rows) upsert.run(row.aggregate_id, amountOf(row));
    save.run(rows.at(-1)?.position);
  });
  return {
    operate() {
      handle.exec('delete from balances');
      for (let rows = page.all(0); rows.length > 0; rows = page.all(rows.at(-1)?.position ?? 0))
        apply.immediate(rows);
    },
    verify: () => expectCount('balance', handle.prepare(TOTAL_BALANCE).pluck().get(), size),
  };
};

/** With `values`, the statement is a prepared one. */
type Query = (text: string, values?: unknown[]) => Promise<unknown>;

async function onServer(setting: Setting, query: Query, upsert: string): Promise<Side> {
  // Reading the log gives its events their positions.
  const bank = await openBank(setting);
  await bank.countAfter(0);
  await bank.uow.close();
  for (const statement of SET_UP) await query(statement);
  return {
    async operate() {
      await query('delete from balances');
      for (let position = 0; ;) {
        const rows = (await query(PAGE, [position])) as Row[];
        if (rows.length === 0) return;
        await query('begin');
        for (const row of rows) await query(upsert, [row.aggregate_id, amountOf(row)]);
        await query(SAVE, [(position = Number(rows.at(-1)?.position))]);
        await query('commit');
      }
    },
    async verify() {
      const [row] = (await query(TOTAL_BALANCE)) as { total: unknown }[];
      expectCount('balance', row?.total, setting.size ?? 0);
    },
  };
}

export const postgres: SideFactory = async (setting) => {
  const types = { getTypeParser: () => (text: string) => text };
  const client = new pg.Client({ connectionString: setting.address, types });
  await client.connect();
  const prepared = new Map(
    [PAGE, UPSERT, SAVE].map((text, index) => {
      let count = 0;
      return [text, { name: `s${index}`, text: text.replaceAll('?', () => `$${++count}`) }];
    }),
  );
  const query: Query = async (text, values) =>
    (await client.query({ ...(prepared.get(text) ?? { text }), values })).rows as unknown;
  return onServer(setting, query, UPSERT);
};

export const mysql2: SideFactory = async (setting) => {
  const connection = await mysql.createConnection({ uri: setting.address, trace: false });
  const query: Query = async (text, values) =>
    (await (values ? connection.execute(text, values as never[]) : connection.query(text)))[0];
  return onServer(
    setting,
    query,
    `${INSERT} on duplicate key update balance = balance + values(balance)`,
  );
};
