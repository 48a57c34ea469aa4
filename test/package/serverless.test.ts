import { spawn } from 'node:child_process';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from 'vitest';
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { endConnections } from '../support/pools.js';
import { Consumer, pinned, root } from './consumer.js';

vi.setConfig({ testTimeout: 120_000, hookTimeout: 900_000 });

const app = new Consumer();

beforeAll(async () => {
  await app.install(inject('tarball'), ...['drizzle-orm', 'pg', 'postgres'].map(pinned));
  cpSync(join(root, 'test/package/serverless-function.js'), join(app.folder, 'function.js'));
});
afterAll(() => app[Symbol.dispose]());

/** Gives a function that thaws the process, makes one call, and waits until it is frozen again. */
function coldStart(entry: string, url: string): (call: string) => Promise<unknown> {
  const child = spawn('node', ['function.js', entry, url], {
    cwd: app.folder,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  const status = () => readFileSync(`/proc/${child.pid!}/status`, 'utf8');
  return async (call) => {
    child.stdin.write(`${call}\n`);
    child.kill('SIGCONT');
    const answer = await answers.next();
    await expect.poll(status, { timeout: 10_000 }).toContain('(stopped)');
    return answer.value as unknown;
  };
}

test.skipIf(!SERVER_URLS.postgres).each(['postgres', 'postgres-js'])(
  'on %s, a function that is frozen between calls loses nothing and holds nothing up',
  async (entry) => {
    const database = await createDatabase('postgres');
    onTestFinished(() => database.drop());
    await database.query('create table notes (text text, connection integer)');
    const notes = () => database.query('select * from notes order by text');
    const call = coldStart(entry, database.address);

    expect([await call('order a'), await call('order b')]).toEqual(['placed', 'placed']);
    const [first, ...rest] = await notes();
    expect(rest).toEqual([{ text: 'heard b', connection: first!.connection }]);

    // The server, or a firewall, may drop a frozen process's connections.
    await endConnections(database);
    expect(await call('order c')).toBe('placed');

    expect(await coldStart(entry, database.address)('scheduled')).toBe('true');
    expect((await notes()).map(({ text }) => text)).toEqual(
      ['heard', 'mailed'].flatMap((word) => ['a', 'b', 'c'].map((id) => `${word} ${id}`)),
    );
  },
);
