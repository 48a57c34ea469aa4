import mysql, { type RowDataPacket } from 'mysql2/promise';
import pg from 'pg';
import type { SideFactory } from '../side.js';
import { commandSide, decide, type StoredEvent } from './by-hand.js';
import { createEvents } from './tables.js';

const POOL_SIZE = 10;

export const postgres: SideFactory = async (setting) => {
  const { address } = setting;
  const pool = new pg.Pool({ connectionString: address, max: POOL_SIZE });
  await pool.query(createEvents('bigserial'));
  const load = {
    name: 'load',
    text: 'select type, data from events where stream = $1 order by version',
  };
  const append = {
    name: 'append',
    text: 'insert into events (stream, version, type, data, at) values ($1, $2, $3, $4, $5)',
  };
  return commandSide(
    setting,
    async (stream) => {
      const { rows } = await pool.query<StoredEvent>({ ...load, values: [stream] });
      await pool.query({ ...append, values: [stream, ...decide(rows)] });
    },
    async () => (await pool.query<{ count: string }>('select count(*) from events')).rows[0]?.count,
  );
};

export const mysql2: SideFactory = async (setting) => {
  const { address } = setting;
  // Without `trace`, mysql2 takes no stack trace for each query.
  const pool = mysql.createPool({ uri: address, connectionLimit: POOL_SIZE, trace: false });
  await pool.query(createEvents('bigint auto_increment'));
  return commandSide(
    setting,
    async (stream) => {
      const [rows] = await pool.execute(
        'select type, data from events where stream = ? order by version',
        [stream],
      );
      await pool.execute(
        'insert into events (stream, version, type, data, at) values (?, ?, ?, ?, ?)',
        [stream, ...decide(rows as StoredEvent[])],
      );
    },
    async () =>
      (
        await pool.query<({ count: number } & RowDataPacket)[]>(
          'select count(*) as count from events',
        )
      )[0][0]?.count,
  );
};
