import { randomUUID } from 'node:crypto';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase, SERVER_URLS } from '../support/databases.js';
import { call, Program, ROOT, scratchFolder } from './program.js';

async function runTool(script: string, ...args: string[]): Promise<void> {
  const { code, stdout, stderr } = await new Program([join('node_modules', script), ...args]).ended;
  expect(code, stdout + stderr).toBe(0);
}

/** Compiles a copy of the example against a fresh build of the package. Gives its dist folder. */
async function build(): Promise<string> {
  const folder = scratchFolder();
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  const app = join(folder, 'app');
  for (const name of ['src', 'package.json', 'tsconfig.json', 'tsconfig.build.json'])
    cpSync(join(ROOT, 'examples/nestjs', name), join(app, name), { recursive: true });
  const installed = join(app, 'node_modules/aftercommit');
  cpSync(join(ROOT, 'package.json'), join(installed, 'package.json'));
  await runTool('tsdown/dist/run.mjs', '--out-dir', join(installed, 'dist'));
  await runTool('typescript/bin/tsc', '-p', join(app, 'tsconfig.build.json'));
  return join(app, 'dist');
}

test.skipIf(!SERVER_URLS.postgres)(
  'compiled to CommonJS, it sells each seat once, mails only for commits and shuts down',
  async () => {
    const dist = await build();
    expect(readFileSync(join(dist, 'database.module.js'), 'utf8')).toContain(
      'require("aftercommit")',
    );
    const database = await createDatabase('postgres');
    onTestFinished(() => database.drop());
    const env = { DATABASE_URL: database.address, PORT: '0', NO_COLOR: '1' };
    const server = new Program([join(dist, 'main.js')], env);
    onTestFinished(async () => {
      await server.kill();
    });
    const shows = `${await server.url()}/shows`;

    const scheduled = await call(shows, { seats: 5 });
    expect(scheduled).toMatchObject({ status: 201, body: { seatsLeft: 5 } });
    const show = `${shows}/${String(scheduled.body.id)}`;
    const book = (guest: string) => call(`${show}/bookings`, { guest });

    expect(await book('ada@example.com')).toMatchObject({ status: 200, body: { seatsLeft: 4 } });
    expect(await book('ada@example.com')).toMatchObject({
      status: 409,
      body: { message: 'Already booked.' },
    });
    expect((await book('no address')).status).toBe(400);
    expect((await call(`${shows}/nonsense`)).status).toBe(400);
    expect((await call(`${shows}/${randomUUID()}`)).status).toBe(404);

    const rush = Array.from({ length: 20 }, (_, index) => `guest${index + 10}@example.com`);
    const answers = await Promise.all(rush.map(book));
    const guests = ['ada@example.com', ...rush.filter((_, i) => answers[i]!.status === 200)];
    expect(guests).toHaveLength(5);
    expect(answers.filter(({ body }) => body.message === 'The show is sold out.')).toHaveLength(16);
    expect(await call(show)).toMatchObject({
      headers: { 'cache-control': 'no-store' },
      body: { seatsLeft: 0, guests },
    });
    expect(await database.query('select guest from tickets')).toHaveLength(5);

    // Nest raises the signal again once its shutdown hooks are done.
    const { signal, stdout, stderr } = await server.kill('SIGTERM');
    expect({ signal, stderr }).toEqual({ signal: 'SIGTERM', stderr: '' });
    expect(stdout.match(/(?<=Mailed a ticket to )\S+/g)?.sort()).toEqual(guests);
  },
  300_000,
);
