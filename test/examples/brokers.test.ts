import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { describe, expect, test } from 'vitest';
import { rejected } from '../../examples/brokers/billing-tables.js';
import { Broker } from '../../examples/brokers/broker.js';
import { Order } from '../../examples/brokers/order.js';
import { BROKERS, PATIENCE, setUp } from './brokers-setup.js';
import { type Program, startExample } from './program.js';

const DEFAULT_ATTEMPTS = 10;
const ITEMS = ['tea', 'scones', 'jam'];

/** Stops these runs of billing, and counts the messages that they were given again. */
async function repeatsIn(...runs: Program[]): Promise<number> {
  const endings = await Promise.all(runs.map((run) => run.kill('SIGTERM')));
  const taken = endings.flatMap(({ stdout }) => stdout.match(/^Took .*/gm) ?? []);
  return taken.length - new Set(taken).size;
}

/** Resolves once one event has failed more often than the default allows. */
function outlastsDefault(relay: Program): Promise<string> {
  return relay.prints(new RegExp(`Failed on (\\S+:)(?:(?:(?!\\1)[^])*\\1){${DEFAULT_ATTEMPTS}}`));
}

for (const { name, url = '', dropsRepeats, asks, send } of BROKERS)
  describe.skipIf(!url)(name, () => {
    test('two billing processes keep each order in order, and all stop cleanly', async () => {
      const app = await setUp(url);
      const services = [app.start('billing'), app.start('billing'), app.start('relay')];
      const ids = Array.from({ length: 20 }, (_, at) => `order-${at}`);
      await Promise.all(ids.map((id) => app.order(id, ...ITEMS)));

      await app.expectBilled(Object.fromEntries(ids.map((id) => [id, ITEMS])));
      for (const service of services)
        expect(await service.kill('SIGTERM')).toMatchObject({ code: 0, signal: null });
    });

    test('a second billing process does not overtake a message that the first holds', async () => {
      const app = await setUp(url);
      await app.declare();
      await app.order('a', 'tea', 'scones');
      app.start('relay');
      const first = app.startRigged('billing', 'received', 'scones');
      await first.prints(/Waiting/);
      const before = app.proxy.sent.length;
      app.start('billing');
      await expect.poll(() => app.proxy.sent.slice(before).join(''), PATIENCE).toContain(asks);

      const { uow } = app.shop;
      await uow.run(async () => {
        const order = await uow.repository(Order).get('a');
        for (const item of ['jam', 'cream']) order.add(item, 100);
      });
      await expect.poll(app.relayStatus, PATIENCE).toMatchObject({ backlog: 0 });
      await first.kill();
      await app.expectBilled({ a: [...ITEMS, 'cream'] });
    });

    test('a message is a CloudEvent in structured mode, with the id of its event', async () => {
      const app = await setUp(url);
      await app.declare();
      await app.order('a');
      await app.startRigged('relay', 'answered').prints(/Waiting/);

      const [event] = await app.shop.uow.repository(Order).history('a');
      const sent = app.proxy.sent.join('');
      expect(sent).toContain('application/cloudevents+json');
      expect(JSON.parse(/\{"specversion".*?\}\}/.exec(sent)![0])).toEqual({
        specversion: '1.0',
        id: event!.id,
        source: '/shop',
        type: 'com.example.shop.OrderPlaced',
        subject: 'a',
        time: event!.recordedAt.toISOString(),
        datacontenttype: 'application/json',
        data: { customer: 'Ada' },
      });
    });

    test("after a kill between the broker's answer and the progress, each is billed once", async () => {
      const app = await setUp(url);
      await app.declare();
      await app.order('a', ...ITEMS);
      const billing = app.start('billing');
      const relay = app.startRigged('relay', 'answered', 'scones');
      await relay.prints(/Waiting/);
      await relay.kill();
      await expect.poll(app.billed, PATIENCE).toEqual({ a: ['tea', 'scones'] });

      app.start('relay');
      await app.expectBilled({ a: ITEMS });
      const sends = app.proxy.sent.join('').match(/"item":"scones"/g);
      expect([sends?.length, (await repeatsIn(billing)) === 0]).toEqual([2, dropsRepeats]);
    });

    test.each([
      ['received', 0],
      ['committed', 1],
    ])('billing killed with a message %s applies it once', async (point, repeats) => {
      const app = await setUp(url);
      await app.declare();
      await app.order('a', ...ITEMS);
      app.start('relay');
      const first = app.startRigged('billing', point, 'scones');
      await first.prints(/Waiting/);
      await first.kill();

      const second = app.start('billing');
      await app.expectBilled({ a: ITEMS });
      expect(await repeatsIn(first, second)).toBe(repeats);
    });

    test('an unroutable message stays owed until something takes it', async () => {
      const app = await setUp(url);
      await app.order('a', ...ITEMS);
      const relay = app.startRigged('relay');
      expect(await outlastsDefault(relay)).toMatch(/No (stream|queue) takes .*OrderPlaced/);
      expect(await app.relayStatus()).toMatchObject({ backlog: 4, parked: [] });

      app.start('billing');
      await app.expectBilled({ a: ITEMS });
    });

    test('after an outage that outlasts the default attempts, nothing is parked', async () => {
      const app = await setUp(url);
      const relay = app.startRigged('relay');
      await app.declare();
      app.start('billing');
      await app.order('before', 'tea');
      await expect.poll(app.billed, PATIENCE).toEqual({ before: ['tea'] });

      app.proxy.refuse(true);
      app.proxy.cutAll();
      await app.order('during', ...ITEMS);
      await outlastsDefault(relay);
      app.proxy.refuse(false);
      await app.expectBilled({ before: ['tea'], during: ITEMS });
    });

    test.each(['request', 'answer'] as const)('a lost %s is sent again, in order', async (lose) => {
      const app = await setUp(url);
      await app.declare();
      await app.order('a', ...ITEMS);
      app.proxy.cutAt(/scones/, lose);
      const relay = app.startRigged('relay');
      app.start('billing');
      await relay.prints(/Failed on/);
      await app.expectBilled({ a: ITEMS });
    });

    test('a poison message is kept aside once, and holds up nothing', async () => {
      const app = await setUp(url);
      await app.declare();
      const message = (type: string, data: object) =>
        JSON.stringify({
          specversion: '1.0',
          id: randomUUID(),
          source: '/shop',
          type: `com.example.shop.${type}`,
          subject: 'never-placed',
          data,
        });
      const poison = [
        Buffer.from([0xff, 0, 1]),
        '',
        'null',
        message('ItemAdded', { item: 'tea', cents: 'four' }),
        message('ItemAdded', { item: 'tea', cents: 400 }),
      ].map((body) => Buffer.from(body));
      const unknown = Buffer.from(message('OrderWrapped', {}));
      for (const body of [...poison, poison[0]!, unknown]) await send(url, app.topic, body);
      await app.order('a', ...ITEMS);
      app.start('relay');
      app.start('billing');

      await app.expectBilled({ a: ITEMS });
      const rows = await app.db
        .select()
        .from(rejected)
        .orderBy(sql`rowid`);
      expect(rows.map(({ body }) => body)).toEqual(poison);
    });

    test('a failure that may pass leaves the message with the broker, ahead of the rest', async () => {
      const app = await setUp(url);
      await app.declare();
      await app.db.run(sql`create trigger fault before insert on lines when new.item = 'scones'
        begin select json('{'); end`);
      await app.order('a', ...ITEMS);
      app.start('relay');
      await app.startRigged('billing').prints(/Failed on/);
      await app.db.run(sql`drop trigger fault`);

      await app.expectBilled({ a: ITEMS });
      expect(await app.db.$count(rejected)).toBe(0);
    });

    test('both services recover when what they declared is deleted', async () => {
      const app = await setUp(url);
      await app.declare();
      await app.order('before', 'tea');
      app.start('relay');
      app.start('billing');
      await expect.poll(app.billed, PATIENCE).toEqual({ before: ['tea'] });
      await app.remove();
      await app.order('after', ...ITEMS);
      await app.expectBilled({ before: ['tea'], after: ITEMS });
    });

    test('the demo bills two orders', async () => {
      const { code, stdout } = await startExample('brokers/demo.ts', [name]).ended;
      expect([code, stdout.match(/(?<=^Billed ).*/gm)]).toEqual([
        0,
        ['Ada 450 cents for tea', 'Ada 600 cents for scones', 'Grace 380 cents for coffee'],
      ]);
    });
  });

test('a missing or foreign URL is refused, with what is needed', async () => {
  const ending = await startExample('brokers/run-relay.ts', ['shop.db'], { BROKER_URL: '' }).ended;
  expect([ending.code, ending.stderr]).toEqual([1, expect.stringMatching(/^Set BROKER_URL/)]);
  expect(() => new Broker('redis://127.0.0.1', 'shop')).toThrow('must begin with nats://');
});
