import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { onPort } from './cutting-proxy.js';
import { latch } from './latch.js';

/** One direction of a connection. While it is held, not even a hang-up gets through. */
class Lane {
  #held: (Buffer | null)[] | undefined;
  readonly #firstHeld = latch();
  /** Resolves once something is being held. */
  readonly holding = this.#firstHeld.opened;

  constructor(private readonly to: Socket) {}

  pass(chunk: Buffer | null): void {
    if (this.#held) {
      this.#held.push(chunk);
      this.#firstHeld.open();
    } else if (chunk) this.to.write(chunk);
    else this.to.end();
  }

  hold(): void {
    this.#held ??= [];
  }

  /** What was held is lost, and what follows passes. */
  forget(): void {
    this.#held = undefined;
  }

  /** What was held goes on in one piece. */
  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    this.to.write(Buffer.concat(held.filter((chunk) => chunk !== null)));
    if (held.includes(null)) this.to.end();
  }
}

export interface Link {
  readonly request: Lane;
  readonly answer: Lane;
  /** Resolves when the server has hung up. */
  readonly ended: Promise<unknown>;
  /** Breaks the client's side. The server hears of it only if the requests are not held. */
  hangUp(): void;
}

/** Replaces the session's id in a server's greeting, as a pooler does. */
function disguise(greeting: Buffer, protocol: string): boolean {
  const mysql = protocol.startsWith('mysql');
  const before = mysql ? greeting.indexOf(0, 5) : greeting.indexOf('K\0\0\0\x0c');
  if (before >= 0) greeting.writeUInt32BE(0x7f7f7f7f, before + (mysql ? 1 : 5));
  return before >= 0;
}

/** A loopback proxy that holds back a database's traffic and keeps the sockets open. */
export async function holdingProxy(address: string, { asPooler = false } = {}) {
  let target = new URL(address);
  const sockets = new Set<Socket>();
  const links: Link[] = [];
  let trap:
    { pattern: RegExp; lane: 'request' | 'answer'; sprung: (link: Link) => void } | undefined;
  let holdsNew = false;
  let refusing = false;
  let refused = 0;

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    if (refusing) {
      refused++;
      return void client.destroy();
    }
    const port = Number(target.port || (target.protocol.startsWith('mysql') ? 3306 : 5432));
    const upstream = connect({ host: target.hostname, port, noDelay: true });
    const ended = new Promise((resolve) => upstream.on('close', resolve));
    const hangUp = () => void client.destroy();
    const link = { request: new Lane(upstream), answer: new Lane(client), ended, hangUp };
    let disguised = !asPooler;
    links.push(link);
    if (holdsNew) link.answer.hold();
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.on('data', (chunk: Buffer) => {
      if (trap?.pattern.test(chunk.toString('latin1'))) {
        const { lane, sprung } = trap;
        trap = undefined;
        link[lane].hold();
        sprung(link);
      }
      link.request.pass(chunk);
    });
    upstream.on('data', (chunk: Buffer) => {
      disguised ||= disguise(chunk, target.protocol);
      link.answer.pass(chunk);
    });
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
    /** Breaks every connection, and leads new ones to another server. */
    redirect(to: string): void {
      target = new URL(to);
      for (const socket of sockets) socket.destroy();
    },
    /** Whether it hangs up on new connections. */
    refuseNew(refuse: boolean): void {
      refusing = refuse;
    },
    /** How many it has hung up on. */
    refused: () => refused,
    /** Whether new connections hear nothing. */
    holdNew(hold: boolean): void {
      holdsNew = hold;
    },
  };
}
