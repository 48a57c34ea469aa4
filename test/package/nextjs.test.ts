import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../support/cutting-proxy.js';
import { Consumer, pinned, root } from './consumer.js';

vi.setConfig({ testTimeout: 900_000, hookTimeout: 900_000 });
vi.stubEnv('NEXT_TELEMETRY_DISABLED', '1');
vi.stubEnv('NODE_ENV', undefined);
vi.stubEnv('OPS_PASSWORD', 'for this test');

const NEXT = 'node_modules/next/dist/bin/next';
const PATIENCE = { timeout: 120_000, interval: 200 };
const app = new Consumer();

beforeAll(async () => {
  cpSync(join(root, 'examples/nextjs'), app.folder, { recursive: true });
  await app.install(inject('tarball'), pinned('drizzle-orm'), pinned('better-sqlite3'));
});
afterAll(() => app[Symbol.dispose]());

async function serve(command: 'dev' | 'start') {
  const port = await freePort();
  const flags = ['--hostname', '127.0.0.1', '--port', String(port)];
  const server = spawn('node', [NEXT, command, ...flags], { cwd: app.folder });
  const ended = once(server, 'exit');
  onTestFinished(async () => {
    server.kill();
    await ended;
  });
  let output = '';
  for (const stream of [server.stdout, server.stderr])
    stream.on('data', (chunk: Buffer) => (output += chunk.toString()));
  const ask = (path: string, init?: RequestInit) => fetch(`http://127.0.0.1:${port}${path}`, init);
  await vi.waitFor(async () => expect((await ask('/')).status, output).toBe(200), PATIENCE);
  return {
    ask,
    /** The word with which each handler that got the order confirmed it. */
    confirmations: (id: string) =>
      [...output.matchAll(new RegExp(`(\\w+) order ${id}`, 'g'))].map(([, word]) => word),
    page: async (id: string) => (await ask(`/?id=${id}`)).text(),
    async order(customer: string) {
      const response = await ask('/orders', { method: 'POST', body: JSON.stringify({ customer }) });
      expect(response.status, output).toBe(201);
      return ((await response.json()) as { id: string }).id;
    },
  };
}

async function statusOfMail() {
  const text = await app.run('node_modules/.bin/aftercommit', 'status', 'shop.db', '--json');
  return (JSON.parse(text) as { subscriptions: [{ owners: { id: string }[] }] }).subscriptions[0];
}

function edit(file: string, from: string, to: string): void {
  app.write(file, readFileSync(join(app.folder, file), 'utf8').replace(from, to));
}

test('a build delivers nothing, and its server has a page, a route, a subscription and the dashboard', async () => {
  app.write(
    'seed.js',
    `import { createUnitOfWork } from 'aftercommit'; import { sqlite } from 'aftercommit/sqlite';
     import { Order } from './lib/order.js';
     const uow = createUnitOfWork({ store: sqlite('shop.db') });
     const order = new Order('waiting');
     order.place('Grace');
     await uow.run(() => uow.repository(Order).add(order));
     await uow.close();`,
  );
  await app.run('node', 'seed.js');
  expect(await app.run('node', NEXT, 'build')).not.toContain('Confirmed');

  const server = await serve('start');
  const id = await server.order('Ada');
  expect(await server.page(id)).toContain('is for Ada');
  const confirmations = () => ['waiting', id].map(server.confirmations);
  await expect.poll(confirmations, PATIENCE).toEqual([['Confirmed'], ['Confirmed']]);

  expect((await server.ask('/ops')).status).toBe(401);
  const authorization = `Basic ${btoa('ops:for this test')}`;
  const ops = (path: string, method = 'GET', origin = 'https://shop.test') => {
    const headers = { authorization, origin, 'x-forwarded-host': 'shop.test' };
    return server.ask(`/ops${path}`, { method, headers, redirect: 'manual' });
  };
  expect(await (await ops('')).text()).toContain('Healthy');
  expect(await (await ops(`/aggregate?type=order&id=${id}`)).text()).toContain('OrderPlaced');
  expect((await ops('/styles.css')).headers.get('content-type')).toContain('text/css');
  // Nothing is parked, so a change that is let in finds nothing to do.
  expect((await ops('/retry-events?name=mail', 'POST')).status).toBe(409);
  expect((await ops('/retry-events?name=mail', 'POST', 'https://other.test')).status).toBe(403);
});

test('edits in development leave no stale subscriber or connection', async () => {
  const server = await serve('dev');
  const confirmed = async (): Promise<unknown[]> => {
    const id = await server.order('Ada');
    await vi.waitFor(() => expect(server.confirmations(id)).not.toEqual([]), PATIENCE);
    expect(await server.page(id)).toContain('is for Ada');
    return server.confirmations(id);
  };
  expect(await confirmed()).toEqual(['Confirmed']);

  for (const [before, after] of [
    ['Confirmed', 'Second'],
    ['Second', 'Third'],
  ] as const) {
    edit('lib/order.js', '  place(', `  ${after}() {}\n  place(`);
    edit('lib/mail.js', before, after);
    await expect.poll(confirmed, PATIENCE).toEqual([after]);
  }
  for (let count = 0; count < 10; count++) expect(await confirmed()).toEqual(['Third']);

  const { owners } = await statusOfMail();
  expect(owners).toHaveLength(1);
  const files = `/proc/${/:(\d+):/.exec(owners[0]!.id)![1]!}/fd`;
  const open = readdirSync(files).filter((fd) => readlinkSync(join(files, fd)).endsWith('shop.db'));
  // The writer, and a reader if a read came while it wrote.
  expect(open.length).toBeLessThanOrEqual(2);
});
