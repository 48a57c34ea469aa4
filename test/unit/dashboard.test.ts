import { getRequestListener } from '@hono/node-server';
import { createUnitOfWork } from 'aftercommit';
import { dashboard, type DashboardOptions } from 'aftercommit/dashboard';
import { memory } from 'aftercommit/testing';
import express from 'express';
import { Hono } from 'hono';
import { mount } from 'hono/mount';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { withoutProperties } from '../../src/dashboard/stored-error.js';
import { listen, overHttp, park, SAME_ORIGIN, Shown, visitor } from '../support/dashboard.js';
import { type App, onStores } from '../support/harness.js';

const ID = '00000000-0000-4000-8000-000000000000';
const PATHS = [
  ...['', '/', '/parked', '/jobs', '/log', '/tail?after=0', '/event?position=1'],
  ...['/aggregate?type=counter&id=a', '/styles.css', '/tail.js', '/icon.svg'],
].map((path) => `/ops${path}`);
const RETRY = '/ops/retry-events?name=mail';
const KEEP_GLOBALS = { overrideGlobalObjects: false };

async function parkedCount({ uow }: App): Promise<number> {
  return (await uow.subscriptions.status())[0]!.parked.length;
}

test.each<[object | undefined, RegExp]>([
  [undefined, /`authorize`.* must be a function/],
  [{ authorize: 'write' }, /`authorize`.* must be a function/],
  [{ authorize: Boolean, payload: true }, /no option "payload"/],
  [{ authorize: Boolean, payloads: 'false' }, /`payloads` must be true or false/],
  ...['ops', '//host', '/a?b', 'https://host/ops', 7].map((basePath): [object, RegExp] => [
    { authorize: Boolean, basePath },
    /`basePath` must be a path/,
  ]),
])('the options %j are refused', (options, message) => {
  const uow = createUnitOfWork({ store: memory() });
  expect(() => dashboard(uow, options as DashboardOptions)).toThrow(message);
});

test('an error keeps its message, its stack and its cause when its properties go', () => {
  const cause = Object.assign(new Error('no route'), { body: 'SECRET' });
  const error = Object.assign(new Error('bad {json}', { cause }), { body: 'SECRET' });
  expect(withoutProperties(inspect(error))).toMatch(/bad \{json\}\n +at .*: Error: no route/s);
  for (const thrown of [error, { data: 'SECRET' }])
    expect(withoutProperties(inspect(thrown))).not.toContain('SECRET');
  expect(withoutProperties('plain words')).toBe('plain words');
});

onStores({ sql: false }, (harness) => {
  test.each<[string, () => unknown]>([
    ['false', () => false],
    ['true', () => true],
    ['nothing', () => undefined],
    ['another word', () => Promise.resolve('admin')],
    ['a list', () => ['write']],
    ['a throw', () => JSON.parse('SECRET') as unknown],
    ['a rejection', () => Promise.reject(new Error('SECRET'))],
  ])('nobody gets in when `authorize` gives %s', async (_, authorize) => {
    const app = harness.open();
    await park(app, 'a');
    const { send } = visitor(app, { authorize } as DashboardOptions);
    for (const path of [...PATHS, RETRY, '/ops/none', '/elsewhere']) {
      const response = await send(path, path === RETRY ? SAME_ORIGIN : {});
      const answer = [response.status, await response.text()];
      expect(answer, path).toEqual([403, 'You may not see this dashboard.\n']);
    }
    expect(await parkedCount(app)).toBe(1);
  });

  test('every answer has the strict policy, and no page has inline script or style', async () => {
    const app = harness.open();
    await park(app, 'a');
    const { send } = visitor(app);
    for (const path of [...PATHS, '/ops/log?live=on', '/ops/none', '/opsx']) {
      const response = await send(path);
      expect(response.status, path).toBe(/none|opsx/.test(path) ? 404 : 200);
      const policy = response.headers.get('content-security-policy');
      expect(policy).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
      expect(policy).not.toContain('unsafe');
      expect(response.headers.get('cache-control')).toBe('no-store');
      expect(await response.text()).not.toMatch(
        /<style|\s(style|on\w+)="|<script(?![^>]*src="\/ops)/,
      );
    }
  });

  test('a reader gets no buttons, and a change needs write access and a POST', async () => {
    const app = harness.open();
    await park(app, 'a');
    const reader = visitor(app, { authorize: () => Promise.resolve('read') });
    const page = await reader('/parked');
    expect([page.text.includes('cannot handle a1'), page.buttons]).toEqual([true, []]);
    expect((await reader.send(RETRY, SAME_ORIGIN)).status).toBe(403);
    expect((await visitor(app).send(RETRY, { ...SAME_ORIGIN, method: 'GET' })).status).toBe(405);
    expect(await parkedCount(app)).toBe(1);
  });

  test.each<[number, Record<string, string>]>([
    [303, { 'sec-fetch-site': 'same-origin', origin: 'https://public.test' }],
    [303, { origin: 'http://shop.test' }],
    [303, { origin: 'https://public.test', host: 'public.test:443' }],
    [303, { origin: 'https://public.test', host: 'inner:80', 'x-forwarded-host': 'public.test' }],
    [403, {}],
    [403, { origin: 'null' }],
    [403, { origin: 'http://other.test' }],
    [403, { origin: 'http://shop.test:81' }],
    [403, { origin: 'http://shop.test', host: 'public.test' }],
    [403, { origin: 'http://shop.test', 'x-forwarded-proto': 'https' }],
    [403, { origin: 'http://shop.test', 'sec-fetch-site': 'same-site' }],
    [403, { 'sec-fetch-site': 'cross-site' }],
  ])('a POST gets %i with the headers %j', async (status, headers) => {
    const app = harness.open();
    await (await park(app, 'a')).subscription.stop();
    expect((await visitor(app).send(RETRY, { method: 'POST', headers })).status).toBe(status);
    expect(await parkedCount(app)).toBe(status === 303 ? 0 : 1);
  });

  test('a bad parameter gets a 400 that names it', async () => {
    const { send } = visitor(harness.open());
    for (const [path, name] of Object.entries({
      '?span=year': 'span',
      '/log?through=-1': 'through',
      '/log?through=1e99': 'through',
      '/log?id=7': 'id',
      '/log?type=a%00': 'type',
      '/log?type=a&type=b': 'type',
      [`/log?aggregate=${'x'.repeat(513)}`]: 'aggregate',
      '/tail': 'after',
      '/event': 'position',
      '/aggregate?type=counter': 'id',
      '/jobs?state=lost': 'state',
      '/parked?done=Call+this+number': 'done',
      '/retry-event?name=mail': 'id',
      [`/retry-event?name=mail&id=${ID}&back=//other.test`]: 'back',
    })) {
      const page = await Shown.at(send, `/ops${path}`, path.includes('retry') ? SAME_ORIGIN : {});
      expect([page.status, page.text], path).toEqual([400, expect.stringContaining(`“${name}”`)]);
    }
  });

  type Mounting = (
    handle: ReturnType<typeof dashboard>,
    at: string,
  ) => Parameters<typeof listen>[0];
  const hono = (app: Pick<Hono, 'fetch'>) => getRequestListener(app.fetch, KEEP_GLOBALS);
  const inExpress: Mounting = (handle, at) =>
    express().use(express.urlencoded()).use(at, getRequestListener(handle, KEEP_GLOBALS));

  test.each<[string, string, Mounting]>([
    [
      'a Hono route',
      '/a/b',
      (handle, at) => hono(new Hono().all(`${at}/*`, (c) => handle(c.req.raw))),
    ],
    ["Hono's mount", '/log', (handle, at) => hono(new Hono().all(`${at}/*`, mount(handle)))],
    ['Express, behind a body parser', '/parked', inExpress],
    ['Express', '/', inExpress],
  ])('it works in %s, at %s', async (_, basePath, serve) => {
    const app = harness.open();
    await (await park(app, 'a/b')).subscription.stop();
    const send = overHttp(
      await listen(serve(dashboard(app.uow, { basePath, authorize: () => 'write' }), basePath)),
    );
    const overview = await Shown.at(send, basePath);
    expect((await send(/rel="stylesheet" href="(.*?)"/.exec(overview.html)![1]!)).status).toBe(200);
    expect((await overview.follow('Log')).rows).toHaveLength(2);
    const [, action] = (await overview.follow('Parked')).buttons[0]!;
    const after = await Shown.at(send, action, {
      ...SAME_ORIGIN,
      body: new URLSearchParams('a=1'),
    });
    expect(after.text).toContain('Nothing is parked');
  });
});
