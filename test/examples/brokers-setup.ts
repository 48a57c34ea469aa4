import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { jetstream } from '@nats-io/jetstream';
import { connect as connectNats } from '@nats-io/transport-node';
import { connect as connectAmqp } from 'amqplib';
import { expect, onTestFinished } from 'vitest';
import { lines } from '../../examples/brokers/billing-tables.js';
import { openBilling } from '../../examples/brokers/billing.js';
import { Broker } from '../../examples/brokers/broker.js';
import { openShop } from '../../examples/brokers/shop.js';
import { bundled } from '../support/bundled.js';
import { cuttingProxy } from '../support/cutting-proxy.js';
import { Program, scratchFolder } from './program.js';

export const PATIENCE = { timeout: 45_000, interval: 50 };

export const BROKERS = [
  {
    name: 'nats',
    url: process.env.NATS_URL,
    dropsRepeats: true,
    /** How a client asks for messages. */
    asks: '.CONSUMER.MSG.NEXT.',
    send: async (url: string, topic: string, body: Buffer) => {
      const nats = await connectNats({ servers: url });
      await jetstream(nats).publish(`${topic}.raw`, body);
      await nats.close();
    },
  },
  {
    name: 'rabbitmq',
    url: process.env.AMQP_URL,
    dropsRepeats: false,
    // The class and method of basic.consume.
    asks: '\x00\x3c\x00\x14',
    send: async (url: string, topic: string, body: Buffer) => {
      const connection = await connectAmqp(url);
      const channel = await connection.createConfirmChannel();
      channel.publish(topic, 'raw', body);
      await channel.waitForConfirms();
      await connection.close();
    },
  },
];

/** Both services' databases, a topic of their own, and a proxy that they reach the broker through. */
export async function setUp(url: string) {
  const topic = `aftercommit-test-${randomUUID()}`;
  const folder = scratchFolder();
  const files = { relay: join(folder, 'shop.db'), billing: join(folder, 'billing.db') };
  const [shop, billing] = [openShop(files.relay), await openBilling(files.billing)];
  const proxy = await cuttingProxy(url);
  const broker = new Broker(url, topic);

  /** Makes the queue, as billing's first start does. */
  async function declare(): Promise<void> {
    const connection = await broker.connection();
    await connection.consume('billing', () => Promise.reject(new Error()), AbortSignal.abort());
    await broker.close();
  }
  const remove = async () => (await broker.connection()).remove('billing');
  onTestFinished(async () => {
    await Promise.all([shop.uow.close(), billing.uow.close()]);
    await declare().then(remove);
    await broker.close();
  });

  function launch(source: string, service: keyof typeof files, env: Record<string, string> = {}) {
    const args = [bundled(source), files[service], topic];
    const program = new Program(args, { ...env, SERVICE: service, BROKER_URL: proxy.address });
    onTestFinished(async () => {
      await program.kill();
    });
    return program;
  }

  async function billed(): Promise<Record<string, string[]>> {
    const items: Record<string, string[]> = {};
    for (const { orderId, item } of await billing.uow.db.select().from(lines).orderBy(lines.id))
      (items[orderId] ??= []).push(item);
    return items;
  }

  return {
    topic,
    proxy,
    shop,
    db: billing.uow.db,
    declare,
    remove,
    order: (id: string, ...items: string[]) =>
      shop.placeOrder(id, 'Ada', Object.fromEntries(items.map((item) => [item, 100]))),
    /** As its reader would run it. */
    start: (service: keyof typeof files) => launch(`examples/brokers/run-${service}.ts`, service),
    /** With short delays, and a point at which it waits for the message that has `word`. */
    startRigged: (service: keyof typeof files, point = '', word = '') =>
      launch('test/examples/brokers-program.ts', service, { WAIT_AT: point, WAIT_FOR: word }),
    relayStatus: async () => (await shop.uow.subscriptions.status())[0],
    billed,
    /** Waits for these items, and then until billing has passed every repeat that the relay sent. */
    async expectBilled(items: Record<string, string[]>) {
      await expect.poll(billed, PATIENCE).toEqual(items);
      await expect.poll(this.relayStatus, PATIENCE).toMatchObject({ backlog: 0, parked: [] });
      await this.order('last', 'mark');
      await expect.poll(billed, PATIENCE).toHaveProperty('last');
      expect(await billed()).toEqual({ ...items, last: ['mark'] });
    },
  };
}
