import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Command, InvalidArgumentError } from 'commander';
import { parseAddress } from '../address.js';
import { databaseArgument, type JsonOption, jsonOption } from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { CommandError } from '../errors.js';
import { print, printJson } from '../output.js';
import { nextSignal } from '../signals.js';

const LOOPBACK = '127.0.0.1';
const DEFAULT_PORT = 4280;
/** Any port, since a tunnel may have another. */
const OWN_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;
/** For the requests that are being answered when it is told to stop. */
const GRACE_MS = 1000;

interface Options extends JsonOption {
  readonly port?: number;
  readonly payloads?: boolean;
  readonly readOnly?: boolean;
}

export function addUi(program: Command, report: (error: unknown) => unknown): void {
  program
    .command('ui')
    .description('serve the dashboard to this machine')
    .addArgument(databaseArgument())
    .option(
      '--port <port>',
      `listen on this port (default: ${DEFAULT_PORT}, or any free one)`,
      port,
    )
    .option('--payloads', 'show the data and metadata of events and jobs')
    .option('--read-only', 'allow no retry, skip or cancel')
    .addOption(jsonOption())
    .action((address: string | undefined, options: Options) => {
      const access = options.readOnly ? 'read' : 'write';
      const serve = (database: Database) => ui(database, access, options);
      return withDatabase(parseAddress(address), access, serve, report);
    });
}

async function ui({ uow }: Database, access: 'read' | 'write', options: Options): Promise<void> {
  // Loaded here, so that no other command pays for them.
  const { createAdaptorServer } = await import('@hono/node-server');
  const { dashboard } = await import('../../dashboard.js');
  const fetch = dashboard(uow, {
    payloads: options.payloads,
    // Any site can point a name of its own at loopback, and would then be of the same origin.
    authorize: ({ headers }) => OWN_HOST.test(headers.get('host') ?? '') && access,
  });
  const server = createAdaptorServer({ fetch, overrideGlobalObjects: false }) as Server;
  if (!(await listen(server, options.port ?? DEFAULT_PORT))) {
    if (options.port !== undefined)
      throw new CommandError(
        `Port ${options.port} is in use. Choose another, or leave --port out.`,
      );
    await listen(server, 0);
  }

  const stopped = nextSignal();
  const bound = server.address() as AddressInfo;
  const url = `http://${bound.address}:${bound.port}/`;
  await (options.json
    ? printJson([{ url }])
    : print([`The dashboard is at ${url}`, 'Ctrl-C stops it.']));
  await stopped;
  setTimeout(() => server.closeAllConnections(), GRACE_MS).unref();
  await once(server.close(), 'close');
}

/** False if the port is in use. */
async function listen(server: Server, port: number): Promise<boolean> {
  try {
    await once(server.listen(port, LOOPBACK), 'listening');
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return false;
    throw error;
  }
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('It must be from 1 to 65535, or 0 for any free port.');
}
