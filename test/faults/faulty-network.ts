// A loopback network between the soak's processes and its server, which fails at random.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

const COMMIT = /\bcommit\b/i;
/** Longer than the soak's lease, so that some traffic arrives after a takeover. */
const MAX_DELAY_MS = 2000;

/** The chances that a packet to the server meets a fault. */
export interface Odds {
  readonly commit: number;
  readonly other: number;
}

/** One direction of a connection. While it is held, not even a hang-up gets through. */
class Lane {
  #held: (Buffer | null)[] | undefined;
  #swallowing = false;

  constructor(private readonly to: Socket) {}

  /** @param packet Null is the hang-up. */
  pass(packet: Buffer | null): void {
    if (this.#swallowing) return;
    if (this.#held) this.#held.push(packet);
    else if (packet) this.to.write(packet);
    else this.to.end();
  }

  delay(): void {
    if (this.#held) return;
    const held: (Buffer | null)[] = (this.#held = []);
    setTimeout(() => {
      this.#held = undefined;
      for (const packet of held) this.pass(packet);
    }, Math.random() * MAX_DELAY_MS).unref();
  }

  swallow(): void {
    this.#swallowing = true;
  }
}

class Link {
  readonly request: Lane;
  readonly answer: Lane;

  constructor(
    readonly client: Socket,
    readonly server: Socket,
  ) {
    this.request = new Lane(server);
    this.answer = new Lane(client);
  }

  cut(): void {
    this.client.destroy();
    this.server.destroy();
  }

  swallow(): void {
    this.request.swallow();
    this.answer.swallow();
  }
}

/** Each strikes just before a packet is passed to the server. */
const FAULTS = {
  cutBefore: (link) => link.cut(),
  cutAfter(link) {
    link.answer.swallow();
    link.server.once('data', () => link.cut());
  },
  cutAndDeliveredLate(link) {
    link.request.delay();
    link.client.destroy();
  },
  delayed: (link) => link.request.delay(),
  answerDelayed: (link) => link.answer.delay(),
  swallowed: (link) => link.swallow(),
  answerSwallowed: (link) => link.answer.swallow(),
} satisfies Record<string, (link: Link) => void>;
const FAULT_NAMES = Object.keys(FAULTS) as (keyof typeof FAULTS)[];

/** One process's way to the server. */
export interface Route {
  readonly address: string;
  /**
   * For when the process is dead. The server's side of a swallowed connection then ends, as it does
   * by TCP keepalive. Until then only the library can end it.
   */
  close(): void;
}

export class FaultyNetwork {
  /** How often each fault has struck a COMMIT, and other packets. */
  readonly struck = { commit: {} as Record<string, number>, other: {} as Record<string, number> };
  readonly #links = new Set<Link>();
  readonly #routes = new Set<Route>();
  #port: number;
  #calm = false;

  /** @param server The URL of a server on the loopback interface. */
  constructor(server: string) {
    this.#port = Number(new URL(server).port);
  }

  /** Gives `url` with the port of a new route. Without `odds`, no fault strikes it at random. */
  async route(url: string, odds?: Odds): Promise<Route> {
    const links = new Set<Link>();
    // Half-open, so that a swallowed connection does not answer even a hang-up.
    const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
      const link = this.#link(client, odds);
      links.add(link);
    });
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    const host = `127.0.0.1:${(listener.address() as AddressInfo).port}`;
    const route = {
      address: Object.assign(new URL(url), { host }).href,
      close: () => {
        this.#routes.delete(route);
        listener.close();
        // A COMMIT that is on its way may still arrive after its sender's death.
        setTimeout(() => {
          for (const link of links) this.#drop(link);
        }, MAX_DELAY_MS).unref();
      },
    };
    this.#routes.add(route);
    return route;
  }

  cutAll(): void {
    for (const link of this.#links) this.#drop(link);
  }

  /** Silences the open connections, as a firewall does that has forgotten them. New ones work. */
  swallowAll(): void {
    for (const link of this.#links) link.swallow();
  }

  /** Breaks every connection, and leads new ones to another server. */
  redirect(server: string): void {
    this.#port = Number(new URL(server).port);
    this.cutAll();
  }

  /** Ends the random faults. What has been swallowed stays so. */
  calmDown(): void {
    this.#calm = true;
  }

  close(): void {
    for (const route of this.#routes) route.close();
    this.cutAll();
  }

  #link(client: Socket, odds: Odds | undefined): Link {
    const server = connect({ host: '127.0.0.1', port: this.#port, noDelay: true });
    const link = new Link(client, server);
    this.#links.add(link);
    for (const socket of [client, server]) socket.on('error', () => undefined);
    client.on('data', (packet: Buffer) => {
      if (odds && !this.#calm) this.#maybeStrike(link, packet, odds);
      link.request.pass(packet);
    });
    server.on('data', (packet: Buffer) => link.answer.pass(packet));
    for (const event of ['end', 'close']) client.on(event, () => link.request.pass(null));
    server.on('close', () => link.answer.pass(null));
    return link;
  }

  #maybeStrike(link: Link, packet: Buffer, odds: Odds): void {
    const what = COMMIT.test(packet.toString('latin1')) ? 'commit' : 'other';
    if (Math.random() >= odds[what]) return;
    const name = FAULT_NAMES[Math.floor(Math.random() * FAULT_NAMES.length)]!;
    this.struck[what][name] = (this.struck[what][name] ?? 0) + 1;
    FAULTS[name](link);
  }

  #drop(link: Link): void {
    this.#links.delete(link);
    link.cut();
  }
}
