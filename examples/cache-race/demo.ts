import { type ChildProcess, fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createConnection, type RowDataPacket } from 'mysql2/promise';
import { createClient } from 'redis';
import { openCatalog, type Way } from './catalog.js';

const ROUNDS = 1000;
const PRODUCT = 'tea';

const { MYSQL_URL, REDIS_URL } = process.env;
if (!MYSQL_URL || !REDIS_URL) {
  console.error('Set MYSQL_URL, for a user who may create a database, and REDIS_URL.');
  process.exit(1);
}

// The demo has a database and a key of its own, and removes both.
const name = `aftercommit_race_${randomBytes(6).toString('hex')}`;
const key = `${name}:${PRODUCT}`;
const url = Object.assign(new URL(MYSQL_URL), { pathname: `/${name}` }).href;
const db = await createConnection(MYSQL_URL);
const redis = await createClient({ url: REDIS_URL }).connect();

function start(file: string, ...args: string[]): ChildProcess {
  const env = { ...process.env, MYSQL_URL: url, KEY_PREFIX: `${name}:` };
  return fork(new URL(file, import.meta.url), args, { env });
}

const service = start('cache-service.ts');
const port = await new Promise<number>((resolve, reject) => {
  service.once('message', resolve).once('exit', () => reject(new Error('No cache service.')));
});

async function refreshCache(id: string): Promise<void> {
  const path = `/refresh/${encodeURIComponent(id)}`;
  const response = await fetch(`http://127.0.0.1:${port}${path}`, { method: 'POST' });
  if (!response.ok) throw new Error(`The cache service answered ${response.status}.`);
}

async function prices(): Promise<{ stored: number; cached: number }> {
  const [[row]] = await db.query<RowDataPacket[]>('select cents from products');
  return { stored: Number(row?.cents), cached: Number(await redis.get(key)) };
}

async function race(way: Way, rounds: number): Promise<void> {
  await using catalog = openCatalog(url, way, refreshCache);
  let fresh = 0;
  for (let round = 0; round < rounds; round += 1) {
    await catalog.raisePrice(PRODUCT);
    const { stored, cached } = await prices();
    if (cached === stored) fresh += 1;
  }
  console.log(`   from the ${way}: the new price ${fresh} times out of ${rounds}`);
}

async function crashAndRestart(way: Way): Promise<void> {
  const show = async (when: string): Promise<void> => {
    const { stored, cached } = await prices();
    const verdict = cached === stored ? 'fresh' : 'STALE';
    console.log(`   ${way}, ${when}: MySQL ${stored}, Redis ${cached} (${verdict})`);
  };
  await refreshCache(PRODUCT);
  const writer = start('crash.ts', way, PRODUCT);
  await once(writer, 'exit');
  await show(`after ${writer.signalCode ?? 'an exit'}`);
  await using restarted = openCatalog(url, way, refreshCache);
  await restarted.caughtUp();
  await show('after a restart');
}

try {
  await db.query(`create database ${name}`);
  await db.query(`use ${name}`);
  await db.query(
    'create table products (id varchar(64) primary key, version int not null, cents int not null)',
  );
  await db.query('insert into products values (?, 1, 100)', [PRODUCT]);

  console.log('1. A price changes in MySQL; another process, called over HTTP, caches it in Redis');
  await race('transaction', ROUNDS / 10);
  await race('handler', ROUNDS);

  console.log('\n2. The first process is killed between the commit and the call');
  await crashAndRestart('handler');
  await crashAndRestart('subscription');
} finally {
  service.kill();
  await redis.del(key);
  await redis.close();
  await db.query(`drop database if exists ${name}`).finally(() => db.end());
}
