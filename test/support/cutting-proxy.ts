import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

const PORTS: Record<string, number> = { 'mysql:': 3306, 'nats:': 4222, 'amqp:': 5672 };

/** A loopback proxy in front of a test's database or broker. It closes when the test ends. */
export async function cuttingProxy(address: string) {
  const target = new URL(address);
  const port = Number(target.port || (PORTS[target.protocol] ?? 5432));
  const links = new Set<() => void>();
  const sent: string[] = [];
  let trap: { pattern: RegExp; lose: 'request' | 'answer' } | undefined;
  let received = 0;
  let silent = false;
  let refusing = false;

  // Half-open, so that a silent proxy does not answer even a hang-up.
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client: Socket) => {
    if (refusing) return void client.destroy();
    const upstream = connect({ host: target.hostname, port, noDelay: true });
    let loseAnswer = false;
    const cut = (): void => {
      links.delete(cut);
      client.destroy();
      upstream.destroy();
    };
    links.add(cut);
    client.on('error', cut).on('end', () => silent || upstream.end());
    upstream.on('error', cut).on('end', () => silent || client.end(cut));
    client.on('data', (chunk: Buffer) => {
      const text = chunk.toString('latin1');
      sent.push(text);
      const sprung = trap?.pattern.test(text) ? trap.lose : undefined;
      if (sprung) trap = undefined;
      loseAnswer ||= sprung === 'answer';
      if (sprung === 'request') cut();
      else if (!silent) upstream.write(chunk);
    });
    upstream.on('data', (chunk: Buffer) => {
      received += chunk.length;
      if (loseAnswer) cut();
      else if (!silent) client.write(chunk);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cutAll = (): void => {
    for (const cut of links) cut();
  };
  onTestFinished(() => {
    cutAll();
    server.close();
  });
  return {
    address: onPort(address, (server.address() as AddressInfo).port),
    /** What clients have sent, packet by packet. */
    sent,
    /** The bytes that the server has answered with. */
    received: () => received,
    connections: () => links.size,
    /** Cuts the connection that next sends `pattern`: before the server gets it, or once it answers. */
    cutAt(pattern: RegExp, lose: 'request' | 'answer'): void {
      trap = { pattern, lose };
    },
    cutAll,
    /** Whether it hangs up on new connections. */
    refuse(on: boolean): void {
      refusing = on;
    },
    /** Keeps every connection open and passes nothing on, as a broken network does. */
    goSilent(): void {
      silent = true;
    },
  };
}

/** A loopback port that was ours a moment ago, and that nothing listens on. */
export async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export function onPort(address: string, port: number): string {
  return Object.assign(new URL(address), { host: `127.0.0.1:${port}` }).href;
}
