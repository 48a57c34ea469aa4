// npx tsx scripts/screenshot.ts [folder]. Takes docs/dashboard.png from a made-up shop; with a
// folder, also every page there, in light, in dark and at a phone's width.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { serve } from '@hono/node-server';
import { createUnitOfWork, type RecordedEvent } from 'aftercommit';
import { dashboard } from 'aftercommit/dashboard';
import { job, recurring } from 'aftercommit/jobs';
import { memory } from 'aftercommit/testing';
import { partitionOf } from '../src/infra/events/envelope.js';
import type { EventRow } from '../src/infra/stores/records.js';
import { servicesOf } from '../src/infra/unit-of-work/services.js';
import { launchBrowser } from '../test/support/browser.js';

/** Each order's events, with the index of each one's cause. */
const STORY = [
  ['order', 'OrderPlaced', 1, undefined],
  ['payment', 'PaymentTaken', 1, 0],
  ['invoice', 'InvoiceIssued', 1, 1],
  ['order', 'OrderPaid', 2, 1],
  ['parcel', 'ParcelSent', 1, 3],
] as const;
const PAGES = {
  overview: '',
  parked: 'parked',
  jobs: 'jobs',
  log: 'log',
  aggregate: 'aggregate?type=order&id=o-2690',
  event: 'event?position=8452',
  missing: 'event?position=0',
};

function lastHour(): EventRow[] {
  const events: EventRow[] = [];
  for (let time = Date.now() - 3_600_000, order = 1000; time < Date.now(); order++) {
    const ids = STORY.map(() => randomUUID());
    for (const [index, [aggregateType, type, version, cause]] of STORY.entries()) {
      const aggregateId = `${aggregateType.charAt(0)}-${order}`;
      events.push({
        ...{ position: null, id: ids[index] as string, aggregateType, aggregateId, version, type },
        schemaVersion: 1,
        data: JSON.stringify({ order: `o-${order}`, cents: 1900 + (order % 70) * 50 }),
        metadata: JSON.stringify({ correlationId: ids[0], causationId: ids[cause ?? -1] }),
        recordedAt: Math.round(time),
        partition: partitionOf(aggregateId),
      });
    }
    time += 2000 / (1.1 + 0.45 * Math.sin(order / 260 - 5) + 0.2 * Math.sin(order / 37));
  }
  return events;
}

const uow = createUnitOfWork({ store: memory(), onError: () => undefined });
await servicesOf(uow).manager.database.backend.control.insert('events', lastHour());
const NO_RETRY = { retry: { attempts: 1 } };
function sendMail({ type, aggregateId }: RecordedEvent): void {
  if (type === 'OrderPlaced' && ['o-2690', 'o-2700'].includes(aggregateId))
    throw new Error('550 Mailbox unavailable');
}
uow.subscribe('confirmation-mail', sendMail, { from: 'beginning', ...NO_RETRY });
uow.subscribe('warehouse-relay', () => undefined, { from: 'beginning' });
uow.projection('daily-sales', () => undefined, { version: 3 });
const expiry = job(uow, 'order-expiry');
expiry.handle(() => Promise.reject(new Error('The payment provider timed out')), NO_RETRY);
recurring(uow, 'digest', { cron: '0 8 * * *' }, () => undefined);
await uow.run(() => {
  for (let order = 0; order < 42; order++)
    expiry.schedule({ reason: 'unpaid' }, { key: `o-${2800 + order}`, delay: order * 900_000 });
});
await uow.drain({ timeout: 60_000 });
await new Promise((reached) => {
  uow.projection(
    'order-search',
    async ({ aggregateId }) => {
      if (aggregateId !== 'o-2250') return;
      reached(undefined);
      await new Promise(() => undefined);
    },
    { version: 2 },
  );
});

const fetch = dashboard(uow, { authorize: () => 'write', payloads: true });
const server = serve({ fetch, hostname: '127.0.0.1', port: 0 });
await once(server, 'listening');
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: 1180, height: 700 } });
await page.goto(url);
await page.screenshot({ path: 'docs/dashboard.png', fullPage: true });

const [folder] = process.argv.slice(2);
const looks = [
  ['light', 1180],
  ['dark', 1180],
  ['dark', 390],
] as const;
for (const [colorScheme, width] of folder ? looks : []) {
  await page.emulateMedia({ colorScheme });
  await page.setViewportSize({ width, height: 900 });
  for (const [name, path] of Object.entries(PAGES)) {
    await page.goto(url + path);
    await page.screenshot({ path: `${folder ?? ''}/${name}-${colorScheme}-${width}.png` });
  }
}
await browser.close();
// The rebuild that stands still would keep the unit of work from closing.
process.exit();
