import { once } from 'node:events';
import { copyFileSync, readdirSync, readFileSync, watch, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createUnitOfWork } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import Sqlite from 'better-sqlite3';
import { describe, expect, it, onTestFinished } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { installCli, scratchFolder } from '../support/cli.js';

const cli = installCli();

const contentsOf = (folder: string) =>
  readdirSync(folder).map((name) => [name, readFileSync(join(folder, name)).toString('base64')]);

/** A log of `count` events with payloads of `size` characters, and a subscription behind them. */
async function logFile(count: number, size = 10, name = 'shop.db') {
  const folder = scratchFolder();
  const path = join(folder, name);
  const uow = createUnitOfWork({ store: sqlite(path) });
  await uow.subscribe('idle', () => undefined, { from: 'beginning' }).caughtUp();
  await uow.close();
  edit(
    path,
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
     insert into aftercommit_events
       (id, aggregate_type, aggregate_id, version, type, schema_version, data, metadata, recorded_at, "partition")
     select printf('%08x-0000-4000-8000-000000000000', i), 'counter', 'a', i, 'Noted', 1,
       json_quote(printf('%.${size}c', 'x')), '{"correlationId":"c"}', 0, 0 from n`,
  );
  return { folder, path };
}

function edit(path: string, sql: string): void {
  new Sqlite(path).exec(sql).close();
}

describe('files', () => {
  const reading = (path: string, folder: string) => [
    ['status', path],
    ['events', path, '--follow'],
    ['trace', 'x', path],
    ['parked', path],
    ['parked', 'skip', 'mail', 'x', path],
    ['copy', path, join(folder, 'target.db')],
  ];

  it('leaves a missing file missing', async () => {
    const folder = scratchFolder();
    const path = join(folder, 'typo.db');
    for (const args of reading(path, folder)) {
      expect(await cli.run(...args)).toEqual({
        code: 2,
        stdout: '',
        stderr: `aftercommit: There is no file at ${path}.\n`,
      });
    }
    expect((await cli.run('migrate', path, '--sql')).stdout).toContain('CREATE TABLE');
    expect(readdirSync(folder)).toEqual([]);
  });

  it.each(['delete', 'wal'])('leaves a foreign file in %s mode as it is', async (mode) => {
    const folder = scratchFolder();
    const path = join(folder, 'theirs.db');
    edit(path, `pragma journal_mode = ${mode}; create table theirs (id)`);
    const before = contentsOf(folder);
    for (const args of reading(path, folder)) expect((await cli.run(...args)).code).toBe(2);
    expect((await cli.run('migrate', path, '--sql')).code).toBe(0);
    expect(contentsOf(folder)).toEqual(before);
  });

  it('reads and copies a backup without changing it', async () => {
    const { path } = await logFile(3);
    const folder = scratchFolder();
    const backup = join(folder, 'backup.db');
    edit(path, `vacuum into '${backup}'`);
    const before = contentsOf(folder);
    expect(await cli.json('events', backup)).toHaveLength(3);
    const target = join(scratchFolder(), 'restored.db');
    expect(await cli.json('copy', backup, target)).toMatchObject([{ events: 3 }]);
    expect(contentsOf(folder)).toEqual(before);
  });

  it('reads the WAL that a crash left, and does not fold it into the file', async () => {
    const { path } = await logFile(3);
    const writer = new Sqlite(path).exec('delete from aftercommit_events where position = 3');
    const crashed = join(scratchFolder(), 'crashed.db');
    for (const suffix of ['', '-wal']) copyFileSync(path + suffix, crashed + suffix);
    writer.close();
    const before = readFileSync(crashed);
    expect(await cli.json('events', crashed)).toHaveLength(2);
    expect(readFileSync(crashed).equals(before)).toBe(true);
  });

  it('refuses a file that is no database, even to migrate', async () => {
    const folder = scratchFolder();
    const path = join(folder, 'notes.txt');
    writeFileSync(path, 'my notes\n'.repeat(100));
    const before = contentsOf(folder);
    const { code, stderr } = await cli.run('migrate', path);
    expect(code).toBe(2);
    expect(stderr).toContain('not a database');
    expect(contentsOf(folder)).toEqual(before);
  });

  it('takes relative paths, and file: and sqlite: URLs', async () => {
    const { folder, path } = await logFile(1, 1, 'my shop.db');
    const { href, pathname } = pathToFileURL(path);
    for (const address of ['my shop.db', 'file:./my shop.db?x=1', href, `sqlite://${pathname}`]) {
      const { stdout } = await cli.start(['status', address], { cwd: folder }).ended;
      expect(stdout).toContain('Log: 1 event,');
    }
  });

  it('shows rows that cannot be decoded, and a circle of causes', async () => {
    const { path } = await logFile(3);
    const id = (n: number) => `0000000${n}-0000-4000-8000-000000000000`;
    edit(
      path,
      `update aftercommit_events set data = '{"cut' || char(27), metadata = '"causationId"?',
         recorded_at = 1e17 where position = 3;
       update aftercommit_events set metadata = '{"causationId":"${id(2)}"}' where position = 1;
       update aftercommit_events set metadata = '{"causationId":"${id(1)}"}' where position = 2`,
    );
    expect((await cli.json('events', path))[2]).toMatchObject({
      rawData: '{"cut\u001b',
      rawMetadata: '"causationId"?',
    });
    expect((await cli.run('events', path)).stdout).toContain('{"cut\\u001b\n');
    expect(await cli.json('trace', id(1), path)).toMatchObject([{ id: id(1) }, { id: id(2) }]);
  });
});

describe('pipes and signals', () => {
  it('ends quietly, and tidily, when its reader leaves', async () => {
    const { folder, path } = await logFile(20_000);
    const { child, ended } = cli.start(['events', path, '--follow']);
    await once(child.stdout, 'data');
    child.stdout.destroy();
    expect(await ended).toMatchObject({ code: 0, stderr: '' });
    expect(readdirSync(folder)).toEqual(['shop.db']);
  });

  it('stops a copy at Ctrl-C, and continues it later', async () => {
    const { path } = await logFile(50_000);
    const folder = scratchFolder();
    const target = join(folder, 'target.db');
    const watcher = watch(folder);
    onTestFinished(() => watcher.close());
    const { child, ended } = cli.start(['copy', path, target]);
    await once(watcher, 'change');
    child.kill('SIGINT');
    expect(await ended).toEqual({ code: 130, stdout: '', stderr: '' });
    expect(await cli.json('migrate', target)).toMatchObject([{ to: 1 }]);
    expect(await cli.json('events', target, '--after', '49999')).toEqual([]);
    expect(await cli.json('copy', path, target)).toMatchObject([{ events: 50_000 }]);
  });

  it('stays unhealthy when nobody reads the status', async () => {
    const { path } = await logFile(2);
    const { child, ended } = cli.start(['status', path, '--max-backlog', '1']);
    child.stdout.destroy();
    expect(await ended).toMatchObject({ code: 1, stderr: '' });
  });

  it('lists a log that is larger than its heap', async () => {
    const { path } = await logFile(12_000, 6000);
    const nodeOptions = ['--max-old-space-size=48'];
    for (const filter of [['--json'], ['--correlation', 'c']]) {
      const { child, ended } = cli.start(['events', path, ...filter], { nodeOptions });
      let characters = 0;
      child.stdout.removeAllListeners('data').on('data', (text: string) => {
        characters += text.length;
      });
      expect(await ended).toMatchObject({ code: 0, stderr: '' });
      expect(characters).toBeGreaterThan(72e6);
    }
  });
});

describe('arguments', () => {
  it('prints its version, and its help without DATABASE_URL', async () => {
    expect(await cli.run('--version')).toMatchObject({ code: 0, stdout: `${manifest.version}\n` });
    const env = { DATABASE_URL: 'postgres://me:sesame@127.0.0.1/shop' };
    const { code, stdout } = await cli.start(['status', '--help'], { env }).ended;
    expect(code).toBe(0);
    expect(stdout).toContain('--max-backlog');
    expect(stdout).not.toContain('sesame');
  });

  it.each([
    [[], 'Usage:'],
    [['status'], 'Name a database'],
    [['stats'], 'Did you mean status?'],
    [['status', 'x.db', '--max-age', '5'], 'with its unit'],
    [['events', 'x.db', '--limit', '-1'], 'whole number'],
    [['migrate', 'x.db', '--dialect', 'mysql'], 'goes with --sql'],
    [['status', ':memory:'], 'in-memory'],
    [['status', '.'], 'is a folder'],
    [['\u001b[2J'], '\\u001b[2J'],
  ])('exits with 2 for %j', async (args, message) => {
    const { code, stderr } = await cli.run(...args);
    expect(code).toBe(2);
    expect(stderr).toContain(message);
  });

  // HOST stands for a server of the test's own, which hangs up.
  const url = 'postgres://me:sesame@HOST/shop';
  it.each(
    [
      ...[
        url,
        'mysql://me:sesame@HOST/shop',
        'postgres://HOST/shop?password=sesame',
        'postgres://me:se/sesame@HOST/shop',
        'postgres://HOST/sesame@HOST/shop',
        'mysql://me:sesame%zz@HOST/shop',
        'postgres:/me:sesame@HOST/shop',
        'postgress://me:sesame@HOST/shop',
        ` "${url}"`,
        'me:sesame@HOST',
        'sqlite://me:sesame@HOST',
        'host=db password=sesame',
      ].map((address) => ['migrate', address]),
      [url],
      ['status', `--database=${url}`],
      ['status', '--password=sesame'],
      ['status', '-psesame'],
      ['status', 'shop.db', url],
      ['status', 'shop.db', '--subscription', url],
      ['events', 'shop.db', `--limit=${url}`],
      ['migrate', '--sql', '--dialect', url],
      ['trace', url, 'shop.db'],
      ['parked', 'retry', url, 'all', 'shop.db'],
    ].map((args) => [args]),
  )('prints no password for %j', async (args) => {
    const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    const { folder } = await logFile(1);
    const given = args.map((arg) => arg.replaceAll('HOST', host));
    const { code, stdout, stderr } = await cli.start(given, { cwd: folder }).ended;
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toMatch(/^aftercommit: .{10,}\n$/);
    expect(stderr).not.toContain('sesame');
    expect(readdirSync(folder)).toEqual(['shop.db']);
  });
});

describe('with only one driver installed', () => {
  const lean = installCli(['better-sqlite3']);

  it('works with that one, and names the one that is missing', async () => {
    expect(await lean.json('migrate', join(scratchFolder(), 'new.db'))).toHaveLength(1);
    expect((await lean.run('migrate', '--sql', '--dialect', 'postgres')).code).toBe(0);
    for (const [scheme, driver] of [
      ['postgres', 'pg'],
      ['mysql', 'mysql2'],
    ] as const) {
      // A socket in the test's own folder, so that even a driver that did load would reach nothing.
      const socket = scratchFolder();
      const url = `${scheme}://localhost/shop?host=${socket}&socketPath=${socket}`;
      const { code, stderr } = await lean.run('status', url);
      expect(code).toBe(2);
      expect(stderr).toContain(`npm install ${driver}\``);
    }
  });
});
