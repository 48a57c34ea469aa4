// What the soak does to its own database. They change settings of the whole server.
import { setTimeout as sleep } from 'node:timers/promises';
import mysql2 from 'mysql2/promise';
import pg from 'pg';
import type { Database } from '../support/databases.js';
import { openFile } from '../support/sqlite-file.js';

const SPELL_MS = 2000;

interface Admin {
  cutOthers(): Promise<unknown>;
  setReadOnly(on: boolean): Promise<unknown>;
  end(): Promise<void>;
}

async function postgresAdmin(address: string): Promise<Admin> {
  const client = new pg.Client(address);
  await client.connect();
  await client.query('set default_transaction_read_only = off');
  return {
    cutOthers: () =>
      client.query(`select pg_terminate_backend(pid) from pg_stat_activity
        where datname = current_database() and pid <> pg_backend_pid()`),
    async setReadOnly(on) {
      await client.query(`alter system set default_transaction_read_only = ${String(on)}`);
      await client.query('select pg_reload_conf()');
    },
    end: () => client.end(),
  };
}

async function mysqlAdmin(address: string): Promise<Admin> {
  const connection = await mysql2.createConnection(address);
  return {
    async cutOthers() {
      const [rows] = await connection.query(`select id from information_schema.processlist
        where db = database() and id <> connection_id()`);
      // One may have ended since.
      for (const { id } of rows as { id: number }[])
        await connection.query(`kill ${id}`).catch(() => undefined);
    },
    // Not `read_only`, which does not bind root. Connections made meanwhile stay read-only for good.
    setReadOnly: (on) => connection.query(`set global tx_read_only = ${String(on)}`),
    end: () => connection.end(),
  };
}

async function asAdmin({ kind, address }: Database, work: (admin: Admin) => Promise<unknown>) {
  const admin = await (kind === 'postgres' ? postgresAdmin : mysqlAdmin)(address);
  await work(admin).finally(() => admin.end());
}

export function cutConnections(database: Database): Promise<void> {
  return asAdmin(database, (admin) => admin.cutOthers());
}

/** On a server, a failover: connections are cut, and new ones are read-only for a while. */
export async function refuseWrites(database: Database): Promise<void> {
  if (database.kind === 'sqlite') {
    const handle = openFile(database.address);
    handle.exec('begin immediate');
    await sleep(SPELL_MS);
    handle.close();
    return;
  }
  await asAdmin(database, async (admin) => {
    await admin.setReadOnly(true);
    await admin.cutOthers();
    await sleep(SPELL_MS);
    await admin.setReadOnly(false);
  });
}
