import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, type IncomingMessage, request } from 'node:http';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { call, scratchFolder, startExample } from './program.js';

async function startServer() {
  const file = join(scratchFolder(), 'wallets.db');
  const server = startExample('hono/server.ts', [], { DATABASE_FILE: file, PORT: '0' });
  const url = await server.url();
  const opened = await call(`${url}/wallets`, { owner: 'ada' });
  expect(opened).toMatchObject({ status: 201, headers: { etag: '"1"' }, body: { cents: 0 } });
  const other = new Sqlite(file);
  onTestFinished(() => void other.close());
  const stored = () => other.prepare('select type from aftercommit_events').pluck().all();
  return { server, url, wallet: url + opened.headers.location!, other, stored };
}

const times = <T>(count: number, make: () => Promise<T>) =>
  Promise.all(Array.from({ length: count }, make));

test('If-Match lets one of several writers through; without it, each one counts', async () => {
  const { wallet } = await startServer();
  const deposit = (headers = {}) => call(`${wallet}/deposits`, { cents: 5 }, headers);

  const guarded = await times(8, () => deposit({ 'If-Match': '"1"' }));
  expect(guarded.map(({ status }) => status).sort()).toEqual([200, ...Array<number>(7).fill(412)]);

  const free = await times(8, () => deposit());
  expect(free.map(({ status }) => status)).toEqual(Array(8).fill(200));
  expect(await call(wallet)).toMatchObject({ headers: { etag: '"10"' }, body: { cents: 45 } });
});

test('an Idempotency-Key repeats the first answer, and serves no other request', async () => {
  const { url, wallet, stored } = await startServer();
  const headers = { 'Idempotency-Key': 'k-1', 'If-Match': '"1"' };

  const answers = await times(5, () => call(`${wallet}/deposits`, { cents: 5 }, headers));
  for (const answer of answers)
    expect(answer).toMatchObject({ status: 200, headers: { etag: '"2"' }, body: { cents: 5 } });
  expect((await call(`${wallet}/deposits`, { cents: 6 }, headers)).status).toBe(422);
  expect((await call(`${wallet}/withdrawals`, { cents: 5 }, headers)).status).toBe(422);

  const open = () => call(`${url}/wallets`, { owner: 'bo' }, { 'Idempotency-Key': 'k-2' });
  expect((await open()).body).toEqual((await open()).body);
  expect(stored()).toEqual(['WalletOpened', 'Deposited', 'WalletOpened']);
});

test('success is answered only after the commit, and each failure has its status', async () => {
  const { server, url, wallet, other, stored } = await startServer();
  const deposits = `${wallet}/deposits`;

  const refusals = await Promise.all([
    call(`${url}/wallets/${randomUUID()}`),
    call(`${url}/wallets/${'a'.repeat(600)}`),
    call(`${wallet}/withdrawals`, { cents: 1 }),
    call(deposits, { cents: -1 }),
    call(deposits, '{"cents":'),
    call(deposits, { cents: 1 }, { 'If-Match': '1' }),
    call(deposits, { cents: 1 }, { 'Idempotency-Key': 'k'.repeat(600) }),
    call(deposits, { cents: 1, note: 'n'.repeat(20_000) }),
  ]);
  expect(refusals.map(({ status }) => status)).toEqual([404, 404, 422, 400, 400, 400, 400, 413]);
  for (const { body } of refusals) expect(body.error).toBeTypeOf('string');

  // The change itself succeeds; only its commit cannot.
  const deposit = () => call(deposits, { cents: 5 }, { 'Idempotency-Key': 'k' });
  other.exec('begin immediate');
  expect(await deposit()).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  other.exec('rollback');
  expect(stored()).toEqual(['WalletOpened']);

  expect((await deposit()).status).toBe(200);
  await server.kill('SIGKILL');
  expect(stored()).toEqual(['WalletOpened', 'Deposited']);
});

test('SIGTERM lets an open request commit and its handler run, then exits', async () => {
  const { server, wallet, stored } = await startServer();
  await call(`${wallet}/deposits`, { cents: 5 });
  const body = JSON.stringify({ cents: 3 });
  const open = request(`${wallet}/withdrawals`, {
    method: 'POST',
    agent: new Agent({ keepAlive: true }),
    headers: { expect: '100-continue', 'content-length': body.length },
  });
  await once(open, 'continue');

  const ended = server.kill('SIGTERM');
  await server.prints(/Finishing open requests/);
  const [response] = (await once(open.end(body), 'response')) as [IncomingMessage];

  expect(response.resume()).toMatchObject({ statusCode: 200, headers: { connection: 'close' } });
  const { code, stdout, stderr } = await ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('Receipt: 3 cents');
  expect(stored()).toEqual(['WalletOpened', 'Deposited', 'Withdrawn']);
});
