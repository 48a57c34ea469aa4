// Runs the relay and billing as processes of their own, on a topic that it removes afterwards.
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eq } from 'drizzle-orm';
import { invoices, lines } from './billing-tables.js';
import { openBilling } from './billing.js';
import { Broker } from './broker.js';
import { openShop } from './shop.js';

const urls: Record<string, string | undefined> = {
  nats: process.env.NATS_URL,
  rabbitmq: process.env.AMQP_URL,
};
const url = urls[process.argv[2] ?? ''];
if (!url) {
  console.error('Run it as `demo.ts nats` with NATS_URL, or as `demo.ts rabbitmq` with AMQP_URL.');
  process.exit(1);
}

const topic = `aftercommit-demo-${randomUUID()}`;
const broker = new Broker(url, topic);
// The services would wait for a broker that is away. The demo should say so instead.
await broker.connection().catch((error: unknown) => {
  console.error(`The broker cannot be reached: ${String(error)}`);
  process.exit(1);
});
const folder = mkdtempSync(join(tmpdir(), 'aftercommit-brokers-'));
const shop = openShop(join(folder, 'shop.db'));
const billing = await openBilling(join(folder, 'billing.db'));

function start(program: string, file: string): () => Promise<unknown> {
  const env = { ...process.env, BROKER_URL: url };
  const child = fork(new URL(program, import.meta.url), [join(folder, file), topic], { env });
  const ended = once(child, 'exit');
  return () => (child.kill(), ended);
}

await shop.placeOrder('order-1', 'Ada', { tea: 450, scones: 600 });
await shop.placeOrder('order-2', 'Grace', { coffee: 380 });
console.log('Two orders are committed. Starting the relay and billing.');
const stops = [start('run-billing.ts', 'billing.db'), start('run-relay.ts', 'shop.db')];
try {
  const { db } = billing.uow;
  const deadline = Date.now() + 60_000;
  while ((await db.$count(lines)) < 3) {
    if (Date.now() > deadline) throw new Error('Billing did not get the orders within a minute.');
    await sleep(100);
  }
  const rows = await db
    .select({ customer: invoices.customer, item: lines.item, cents: lines.cents })
    .from(lines)
    .innerJoin(invoices, eq(invoices.orderId, lines.orderId))
    .orderBy(lines.orderId, lines.id);
  for (const { customer, item, cents } of rows)
    console.log(`Billed ${customer} ${cents} cents for ${item}`);
} finally {
  await Promise.all([...stops.map((stop) => stop()), shop.uow.close(), billing.uow.close()]);
  rmSync(folder, { recursive: true });
  await (await broker.connection()).remove('billing');
  await broker.close();
}
