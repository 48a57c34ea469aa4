import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { installCli, jsonLines } from '../support/cli.js';
import { listen, overHttp, park, Shown } from '../support/dashboard.js';
import { onStores } from '../support/harness.js';
import { POSTGRES, SQLITE } from '../support/store-kinds.js';
import { eventually } from '../support/subscriptions.js';

const cli = installCli();
const withPostgresJs = installCli(['postgres']);

async function serve(installed: typeof cli, ...args: string[]) {
  const running = installed.start(['ui', ...args, '--port', '0', '--json']);
  await eventually(() => expect(running.output.stdout, running.output.stderr).toContain('\n'));
  const url = new URL(jsonLines<{ url: string }>(running.output.stdout)[0]!.url);
  return { ...running, url, open: (path: string) => Shown.at(overHttp(url.origin), path) };
}

onStores({ sql: true }, (harness) => {
  test('`ui` serves the pages, retries an event, and closes on a signal', async () => {
    const app = harness.open();
    const mail = await park(app, 'a');
    mail.failing.clear();
    const ui = await serve(cli, harness.database.address);
    expect((await ui.open('/log')).text).not.toContain('amount');
    await (await ui.open('/parked')).press('Retry Added of a');
    await eventually(() => expect(mail.seen).toEqual(['a1', 'a2']));
    ui.child.kill('SIGTERM');
    expect(await ui.ended).toMatchObject({ code: 143, stderr: '' });
  });
});

onStores(SQLITE, (harness) => {
  test('`ui` listens on loopback, refuses other host names, and can be read-only', async () => {
    await park(harness.open(), 'a');
    const ui = await serve(cli, harness.database.address, '--read-only', '--payloads');
    const { address, port } = { address: ui.url.hostname, port: Number(ui.url.port) };
    expect(address).toBe('127.0.0.1');
    const statusFor = async (host: string) => {
      const request = get(ui.url, { headers: { host } });
      return ((await once(request, 'response')) as [IncomingMessage])[0].resume().statusCode;
    };
    const hosts = [`localhost:${port}`, `shop.test:${port}`, 'localhost.shop.test'];
    expect(await Promise.all(hosts.map(statusFor))).toEqual([200, 403, 403]);
    expect((await ui.open('/parked')).buttons).toEqual([]);
    expect((await ui.open('/log')).text).toContain('{"amount":1}');

    // As a browser leaves one: open, and with no request yet.
    await once(
      connect(port, address).on('error', () => undefined),
      'connect',
    );
    ui.child.kill('SIGINT');
    expect(await ui.ended).toMatchObject({ code: 130, stderr: '' });
  });

  test('`ui` says when its port is taken', async () => {
    const { port } = new URL(await listen(() => undefined));
    const { code, stderr } = await cli.run('ui', harness.database.address, '--port', port);
    expect([code, stderr]).toEqual([2, expect.stringContaining(`Port ${port} is in use`)]);
  });
});

onStores(POSTGRES, (harness) => {
  test('`ui` works with only postgres.js installed', async () => {
    await park(harness.open(), 'a');
    const ui = await serve(withPostgresJs, harness.database.address);
    expect((await ui.open('/')).text).toContain('mail has 1 parked event');
    expect((await ui.open('/event?position=1')).text).toContain('This event');
  });
});
