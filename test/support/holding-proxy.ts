import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { onPort } from './cutting-proxy.js';
import { latch } from './latch.js';

/** One direction of a connection. While it is held, not even a hang-up gets through. */
class Lane {
  #held: (Buffer | null)[] | undefined;

  constructor(private readonly to: Socket) {}

  pass(chunk: Buffer | null): void {
    if (this.#held) this.#held.push(chunk);
    else if (chunk) this.to.write(chunk);
    else this.to.end();
  }

  hold(): void {
    this.#held ??= [];
  }

  /** What was held goes on in one piece. */
  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    this.to.write(Buffer.concat(held.filter((chunk) => chunk !== null)));
    if (held.includes(null)) this.to.end();
  }
}

interface Link {
  readonly request: Lane;
  readonly answer: Lane;
  /** Resolves when the server has hung up. */
  readonly ended: Promise<unknown>;
}

/** A loopback proxy that holds back a database's traffic and keeps the sockets open. */
export async function holdingProxy(address: string) {
  const target = new URL(address);
  const sockets = new Set<Socket>();
  const links: Link[] = [];
  let trap: { pattern: RegExp; lane: 'request' | 'answer'; sprung(link: Link): void } | undefined;
  let holdsNew = false;

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const port = Number(target.port || (target.protocol.startsWith('mysql') ? 3306 : 5432));
    const upstream = connect({ host: target.hostname, port, noDelay: true });
    const ended = new Promise((resolve) => upstream.on('close', resolve));
    const link = { request: new Lane(upstream), answer: new Lane(client), ended };
    links.push(link);
    if (holdsNew) link.answer.hold();
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.on('data', (chunk: Buffer) => {
      if (trap?.pattern.test(chunk.toString('latin1'))) {
        link[trap.lane].hold();
        trap.sprung(link);
        trap = undefined;
      }
      link.request.pass(chunk);
    });
    upstream.on('data', (chunk: Buffer) => link.answer.pass(chunk));
    for (const event of ['end', 'close']) client.on(event, () => link.request.pass(null));
    upstream.on('close', () => link.answer.pass(null));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return {
    address: onPort(address, (server.address() as AddressInfo).port),
    links,
    /** Holds a lane of the connection that next sends `pattern`, and resolves then. */
    holdAt(pattern: RegExp, lane: 'request' | 'answer'): Promise<Link> {
      const { open, opened } = latch<Link>();
      trap = { pattern, lane, sprung: open };
      return opened;
    },
    /** Silences the connections that are open, as a firewall does that has forgotten them. */
    holdOpen(): void {
      for (const { request, answer } of links) for (const lane of [request, answer]) lane.hold();
    },
    /** Whether new connections hear nothing. */
    holdNew(hold: boolean): void {
      holdsNew = hold;
    },
  };
}
