import { getRequestListener } from '@hono/node-server';
import { dashboard, type DashboardAccess } from 'aftercommit/dashboard';
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { listen, park } from '../support/dashboard.js';
import { type App, onStores } from '../support/harness.js';
import { SQLITE } from '../support/store-kinds.js';
import { eventually } from '../support/subscriptions.js';

const HOSTILE = `<img src=x onerror="document.title='ran'">${'long'.repeat(40)}`;

let browser: Browser;

/** The test fails if the console gets an error, as it does for each breach of the policy. */
async function open({ uow }: App, authorize = (): DashboardAccess => 'write') {
  const handle = dashboard(uow, { basePath: '/ops', authorize, payloads: true });
  const origin = await listen(getRequestListener(handle, { overrideGlobalObjects: false }));
  const page = await browser.newPage({ baseURL: origin });
  const errors: string[] = [];
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.message));
  onTestFinished(async () => {
    await page.close();
    expect(errors).toEqual([]);
  });
  await page.goto('/ops');
  return { page, errors };
}

/** Tabs to it, sees that the focus shows, and presses Enter. */
async function choose(page: Page, target: Locator): Promise<void> {
  await target.waitFor();
  await page.waitForLoadState();
  const focused = target.and(page.locator(':focus-visible'));
  for (let presses = 0; (await focused.count()) === 0; presses++) {
    expect(presses).toBeLessThan(30);
    await page.keyboard.press('Tab');
  }
  expect(await page.evaluate('getComputedStyle(document.activeElement).outlineStyle')).toBe(
    'solid',
  );
  await page.keyboard.press('Enter');
}

describe.skipIf(!CHROMIUM)('in Chromium', () => {
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());

  onStores(SQLITE, (harness) => {
    test('with the keyboard alone, a parked event is found and retried, and clears', async () => {
      const app = harness.open();
      const mail = await park(app, 'a', 'b');
      const { page } = await open(app);
      await choose(page, page.getByRole('link', { name: 'mail has 2 parked events.' }));
      await page.getByText('Error: cannot handle a1').first().waitFor();
      mail.failing.clear();
      await choose(page, page.getByRole('button', { name: 'Retry Added of a' }));
      await page.getByRole('status').getByText('1 event will be tried again').waitFor();
      await choose(page, page.getByLabel('Skip Added of b for mail', { exact: true }));
      await choose(page, page.getByRole('button', { name: 'Yes, skip' }));
      await page.getByText('Nothing is parked').waitFor();
      await eventually(() => expect(mail.seen.toSorted()).toEqual(['a1', 'a2', 'b2']));
      await choose(page, page.getByRole('link', { name: 'Overview' }));
      await page.getByRole('heading', { name: 'Healthy', exact: true }).waitFor();
    });

    test('the live tail shows a new event as text, and stops when access ends', async () => {
      const app = harness.open();
      let access: DashboardAccess = 'read';
      const { page, errors } = await open(app, () => access);
      await page.goto('/ops/log?live=on');
      await app.add(HOSTILE, 1);
      await page.getByRole('link', { name: HOSTILE }).waitFor();
      expect(await page.locator('main img').count()).toBe(0);
      access = false;
      await page.getByRole('status').getByText('Stopped').waitFor();
      expect(errors.splice(0).filter((error) => !error.includes('403'))).toEqual([]);
    });

    test('no page is wider than a phone', async () => {
      const app = harness.open();
      await park(app, HOSTILE);
      const { page } = await open(app);
      await page.setViewportSize({ width: 340, height: 700 });
      const history = `/aggregate?type=counter&id=${encodeURIComponent(HOSTILE)}`;
      for (const path of ['', '/parked', '/jobs', '/log', '/event?position=1', history]) {
        await page.goto(`/ops${path}`);
        expect(await page.evaluate('document.documentElement.scrollWidth'), path).toBe(340);
      }
    });
  });
});
