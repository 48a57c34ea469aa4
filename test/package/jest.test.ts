import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from 'vitest';
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { Consumer, pinned, root } from './consumer.js';

vi.setConfig({ testTimeout: 900_000, hookTimeout: 900_000 });

const suite = readFileSync(join(root, 'test/package/jest-suite.js'), 'utf8');
const app = new Consumer();
const drivers = ['drizzle-orm', 'better-sqlite3', 'pg'].map(pinned);

beforeAll(() => app.write('package.json', '{ "private": true }'));
afterAll(() => app[Symbol.dispose]());

/** It resolves only if Jest ends by itself, so nothing was left open. */
async function expectToPass(file: string, ...nodeFlags: string[]): Promise<void> {
  const database = SERVER_URLS.postgres ? await createDatabase('postgres') : undefined;
  onTestFinished(() => database?.drop());
  const jest = ['node', ...nodeFlags, 'node_modules/jest/bin/jest.js', '--json', file];
  const output = await app.run('env', `DATABASE_URL=${database?.address ?? ''}`, ...jest);
  expect(JSON.parse(output)).toMatchObject({ success: true, numPassedTests: database ? 6 : 4 });
}

test('Jest needs no set-up, with postgres.js 3', async () => {
  await app.install(inject('tarball'), ...drivers, 'jest@30', 'postgres@3');
  app.write('common.test.js', suite);
  await expectToPass('common.test.js');
});

test("Jest's ESM mode takes postgres.js 4", async () => {
  await app.install(inject('tarball'), ...drivers, 'jest@30', 'postgres@4');
  const imports = suite.replace(/const (\{.*\}) = require\((.*)\)/g, 'import $1 from $2');
  app.write('module.test.mjs', `import { jest } from '@jest/globals';\n${imports}`);
  await expectToPass('module.test.mjs', '--experimental-vm-modules');
});
