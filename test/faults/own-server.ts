import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import mysql2 from 'mysql2/promise';
import pg from 'pg';

const START_LIMIT_MS = 120_000;
const DEBIAN_POSTGRES = '/usr/lib/postgresql';

const SERVERS = {
  postgres: (data: string, port: number) => ({
    user: 'postgres',
    url: `postgres://soak@127.0.0.1:${port}/postgres`,
    install: ['initdb', '-D', data, '-U', 'soak', '-A', 'trust', '-E', 'UTF8', '--no-sync'],
    run: ['postgres', '-D', data, '-p', `${port}`, '-h', '127.0.0.1', '-k', ''],
    // Ends all its processes with no checkpoint, so that the next start recovers as from a crash.
    crash: 'SIGQUIT' as const,
    connect: async (url: string) => {
      const client = new pg.Client(url);
      await client.connect();
      await client.end();
    },
  }),
  // A server that starts deletes the temporary tables in its `tmpdir`, whoever they belong to.
  mysql: (data: string, port: number) => ({
    user: 'mysql',
    url: `mysql://root@127.0.0.1:${port}/mysql`,
    install: [
      'mariadb-install-db',
      '--no-defaults',
      `--datadir=${data}`,
      `--tmpdir=${dirname(data)}`,
      '--auth-root-authentication-method=normal',
    ],
    run: [
      'mariadbd',
      '--no-defaults',
      `--datadir=${data}`,
      `--tmpdir=${dirname(data)}`,
      `--port=${port}`,
      '--bind-address=127.0.0.1',
      `--socket=${join(data, 'socket')}`,
    ],
    crash: 'SIGKILL' as const,
    connect: async (url: string) => (await mysql2.createConnection(url)).end(),
  }),
};

/** Starts a database server in a temporary folder, on a free loopback port. */
export function startOwnServer(kind: keyof typeof SERVERS, flags: readonly string[] = []) {
  return startServer(SERVERS[kind], flags);
}

export type OwnServer = Awaited<ReturnType<typeof startOwnServer>>;

/** Starts a PostgreSQL standby that streams from `primary`, which may be a proxy's address. */
export async function startStandby(primary: string) {
  const server = await startServer(
    (data, port) => ({
      ...SERVERS.postgres(data, port),
      install: ['pg_basebackup', '-D', data, '-d', primary, '-R', '-c', 'fast', '--no-sync'],
    }),
    ['-c', 'wal_retrieve_retry_interval=100ms'],
  );
  return { ...server, promote: () => ask(server.url, 'select pg_promote()') };
}

/** Makes a PostgreSQL server's commits wait for a standby, or no longer. */
export async function setSynchronous(url: string, on: boolean): Promise<void> {
  await ask(url, `alter system set synchronous_standby_names = '${on ? '*' : ''}'`);
  await ask(url, 'select pg_reload_conf()');
  const inStep = "select from pg_stat_replication where sync_state = 'sync'";
  if (on) while ((await ask(url, inStep)).length === 0) await sleep(20);
}

/** Runs one statement on a PostgreSQL server. */
export async function ask(url: string, sql: string): Promise<Record<string, unknown>[]> {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return (await client.query<Record<string, unknown>>(sql).finally(() => client.end())).rows;
}

async function startServer(
  describe: (typeof SERVERS)[keyof typeof SERVERS],
  flags: readonly string[],
) {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-server-'));
  const { user, url, install, run, crash, connect } = describe(
    join(folder, 'data'),
    await freePort(),
  );
  // Neither server agrees to run as root.
  const id = (flag: string) => Number(execFileSync('id', [flag, user], { encoding: 'utf8' }));
  const owner = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
  const options = { ...owner, cwd: folder, env: { ...process.env, PATH: searchPath() } };
  let server: { process: ChildProcess; ended: Promise<unknown> } | undefined;

  async function start(): Promise<void> {
    const child = spawn(run[0]!, [...run.slice(1), ...flags], {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    let log = '';
    child.stderr.on('data', (text: Buffer) => (log = (log + text.toString()).slice(-2000)));
    await once(child, 'spawn');
    server = { process: child, ended: once(child, 'close') };
    const deadline = Date.now() + START_LIMIT_MS;
    for (;;) {
      try {
        await connect(url);
        return;
      } catch (cause) {
        if (child.exitCode !== null || Date.now() > deadline)
          throw new Error(`The server did not start:\n${log}`, { cause });
      }
      await sleep(100);
    }
  }

  async function stop(): Promise<void> {
    server?.process.kill(crash);
    await server?.ended;
  }

  async function remove(): Promise<void> {
    await stop();
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    if (owner) chownSync(folder, owner.uid, owner.gid);
    await promisify(execFile)(install[0]!, install.slice(1), options);
    await start();
  } catch (error) {
    await remove();
    throw error;
  }
  return { url, remove, crash: stop, restart: () => stop().then(start) };
}

/** Debian keeps the servers' programs off an ordinary PATH. */
function searchPath(): string {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  const folders = versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin'));
  return [process.env.PATH, '/usr/sbin', ...folders].join(delimiter);
}

async function freePort(): Promise<number> {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), 'close');
  return port;
}
