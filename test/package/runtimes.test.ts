import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { snippetsOf } from '../../scripts/snippets.js';
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { Consumer, pinned, root, typeErrors } from './consumer.js';

vi.setConfig({ testTimeout: 900_000, hookTimeout: 900_000 });
vi.stubEnv('DENO_NO_UPDATE_CHECK', '1');
vi.stubEnv('DO_NOT_TRACK', '1');

const tarball = inject('tarball');
const shelves = { 20: new Consumer(), 22: new Consumer(), 24: new Consumer() };
const bin = (major: keyof typeof shelves, name: string) =>
  join(shelves[major].folder, 'node_modules/.bin', name);
const node24 = bin(24, 'node');
const COMMAND = 'node_modules/aftercommit/dist/cli.mjs';
const RUNTIMES: Record<string, [string, ...string[]]> = {
  'Node 20': [bin(20, 'node')],
  'Node 22': [bin(22, 'node')],
  'Node 24': [node24],
  Bun: [bin(24, 'bun')],
  Deno: [bin(24, 'deno'), 'run', '--allow-all'],
};

beforeAll(async () => {
  for (const [major, shelf] of Object.entries(shelves)) {
    const more = major === '24' ? ['bun', 'deno'] : [];
    await shelf.run('npm', 'install', '--prefer-offline', `node@${major}`, ...more);
  }
});
afterAll(() => {
  for (const shelf of Object.values(shelves)) shelf[Symbol.dispose]();
});

async function expectMainJob(app: Consumer, runtime: string, entry: string): Promise<string> {
  const database = await createDatabase(entry === 'node-sqlite' ? 'sqlite' : 'postgres');
  onTestFinished(() => database.drop());
  cpSync(join(root, 'test/package/main-job.js'), join(app.folder, 'main-job.js'));
  const output = await app.run(...RUNTIMES[runtime]!, 'main-job.js', entry, database.address);
  expect(JSON.parse(output)).toEqual({
    heard: ['red', 'UNIQUE_VIOLATION', 'blue'],
    delivered: ['red 0', 'blue 0'],
    rows: [{ id: 'a', version: 2, colour: 'blue' }],
  });
  return database.address;
}

describe('on each driver that needs no compiling', () => {
  const app = new Consumer();
  beforeAll(() => app.install(tarball, ...['drizzle-orm', 'pg', 'postgres'].map(pinned)));
  afterAll(() => app[Symbol.dispose]());

  test.each(Object.keys(RUNTIMES))('%s runs the main job', async (runtime) => {
    const entries = [
      ...(runtime === 'Node 20' ? [] : ['node-sqlite']),
      ...(SERVER_URLS.postgres ? ['postgres', 'postgres-js'] : []),
    ];
    for (const entry of entries) await expectMainJob(app, runtime, entry);
  });
});

test("with only Drizzle installed, the README's first example runs on nodeSqlite", async () => {
  using app = new Consumer();
  await app.install(tarball, pinned('drizzle-orm'));
  const example = snippetsOf(join(root, 'README.md'))[0]!.code;
  app.write(
    'example.ts',
    example
      .replace('aftercommit/sqlite', 'aftercommit/node-sqlite')
      .replace(/(?<![-/])\bsqlite\b/g, 'nodeSqlite'),
  );
  expect(existsSync(join(app.folder, 'node_modules/better-sqlite3'))).toBe(false);
  expect(await app.run(node24, 'example.ts')).toBe('committed for Ada\n');
  expect(await app.run(node24, COMMAND, 'events', 'shop.db')).toContain('OrderPlaced');
  await expect(app.run(bin(20, 'node'), COMMAND, 'events', 'shop.db')).rejects.toThrow(
    'Node 22.16',
  );
});

describe('with Drizzle 1.0 and postgres.js', () => {
  const app = new Consumer();
  beforeAll(() =>
    app.install(
      tarball,
      ...['drizzle-orm', 'drizzle-kit'].map((name) => `${name}@1.0.0-rc.6`),
      ...['postgres', '@types/node'].map(pinned),
    ),
  );
  afterAll(() => app[Symbol.dispose]());

  test('the main job runs, and the command reads what it stored', async () => {
    for (const entry of ['node-sqlite', ...(SERVER_URLS.postgres ? ['postgres-js'] : [])]) {
      const address = await expectMainJob(app, 'Node 24', entry);
      expect(await app.run(node24, COMMAND, 'events', address)).toContain('Painted');
    }
  });

  test('the exported tables have their types, and drizzle-kit takes them', async () => {
    app.write('schema.ts', "export * from 'aftercommit/postgres-js';");
    await app.run(
      node24,
      'node_modules/.bin/drizzle-kit',
      'generate',
      '--dialect=postgresql',
      '--schema=schema.ts',
    );
    const [folder = ''] = readdirSync(join(app.folder, 'drizzle'));
    expect(readFileSync(join(app.folder, 'drizzle', folder, 'migration.sql'), 'utf8')).toContain(
      'CREATE TABLE "aftercommit_events"',
    );
    app.write(
      'typed.ts',
      `import { createUnitOfWork } from 'aftercommit';
       import * as lite from 'aftercommit/node-sqlite';
       import * as pg from 'aftercommit/postgres-js';
       const [first] = await createUnitOfWork({ store: lite.nodeSqlite('a') }).db.select().from(lite.aftercommitEvents);
       const [second] = await createUnitOfWork({ store: pg.postgresJs('a') }).db.select().from(pg.aftercommitEvents);
       export const ids: string[] = [first.id, second.id];
       // @ts-expect-error -- it is a number
       export const version: string = first.version;
       // @ts-expect-error -- it may be null
       export const position: number = second.position;`,
    );
    expect(await typeErrors(app, 'nodenext', 'nodenext', '--skipLibCheck', 'typed.ts')).toEqual([]);
  });
});
