import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import mysql2 from 'mysql2/promise';
import pg from 'pg';
import { openFile } from './sqlite-file.js';

export type SqlKind = 'sqlite' | 'postgres' | 'mysql';

/** A database of a test's own, with a connection to it that does not go through the library. */
export interface Database {
  readonly kind: SqlKind;
  /** A file's path, or a URL. */
  readonly address: string;
  query(sql: string): Promise<Record<string, unknown>[]>;
  drop(): Promise<void>;
}

export const SERVER_URLS = { postgres: process.env.POSTGRES_URL, mysql: process.env.MYSQL_URL };

/** @param settings Follow the name in CREATE DATABASE. */
export async function createDatabase(kind: SqlKind, settings = ''): Promise<Database> {
  if (kind === 'sqlite') return createFile();
  const name = `aftercommit_test_${randomBytes(6).toString('hex')}`;
  const server = SERVER_URLS[kind]!;
  const url = new URL(server);
  url.pathname = `/${name}`;
  const connect = kind === 'postgres' ? connectPostgres : connectMysql;
  const admin = await connect(server);
  await admin.query(`create database ${name} ${settings}`);
  const own = await connect(url.href);
  return {
    kind,
    address: url.href,
    query: own.query,
    async drop() {
      await own.end();
      await admin.query(`drop database ${name}${kind === 'postgres' ? ' with (force)' : ''}`);
      await admin.end();
    },
  };
}

/** Whether the server is MySQL itself, as opposed to MariaDB or another kind. */
export async function isMysqlItself(database: Database): Promise<boolean> {
  if (database.kind !== 'mysql') return false;
  return (await database.query("select 1 from dual where version() like '%MariaDB%'")).length === 0;
}

function createFile(): Database {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  const address = join(folder, 'test.db');
  return {
    kind: 'sqlite',
    address,
    async query(sql) {
      const handle = openFile(address);
      try {
        const statement = handle.prepare<[], Record<string, unknown>>(sql);
        // node:sqlite has no `reader`, and gives no rows where there are none.
        if ((statement.reader as boolean | undefined) !== false)
          return statement.all().map((row) => ({ ...row }));
        statement.run();
        return [];
      } finally {
        handle.close();
      }
    },
    drop: async () => rmSync(folder, { recursive: true, force: true }),
  };
}

async function connectPostgres(url: string) {
  const pool = new pg.Pool({ connectionString: url, max: 1 }).on('error', () => undefined);
  return {
    query: async (sql: string) => (await pool.query<Record<string, unknown>>(sql)).rows,
    end: () => pool.end(),
  };
}

async function connectMysql(uri: string) {
  const pool = mysql2.createPool({ uri, connectionLimit: 1 });
  return {
    async query(sql: string) {
      const [rows] = await pool.query(sql);
      return (Array.isArray(rows) ? rows : []) as Record<string, unknown>[];
    },
    end: () => pool.end(),
  };
}
