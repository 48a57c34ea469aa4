import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { createUnitOfWork } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { createApp } from './app.js';
import { Wallet } from './wallet.js';

const { DATABASE_FILE = 'wallets.db', PORT = '3000' } = process.env;
const SHUTDOWN_MS = 10_000;

const uow = createUnitOfWork({
  store: sqlite(DATABASE_FILE, { lockTimeout: 2000 }),
  aggregates: [Wallet],
});
// In the background, the response does not wait for it; close() does.
uow.on(
  'Withdrawn',
  ({ aggregateId, data }) => console.log(`Receipt: ${data.cents} cents left ${aggregateId}`),
  { background: true },
);
await uow.ready();

const app = createApp(uow);
const listener = getRequestListener(async (request) => {
  const response = await app.fetch(request);
  // A connection that was kept alive would hold up the shutdown.
  if (!server.listening) response.headers.set('Connection', 'close');
  return response;
});
const server = createServer((request, response) => void listener(request, response));
server.listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});

await new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));

// The server goes first: its open requests still need the unit of work.
console.log('Finishing open requests');
setTimeout(() => server.closeAllConnections(), SHUTDOWN_MS).unref();
await new Promise((resolve) => server.close(resolve));
await uow.close();
