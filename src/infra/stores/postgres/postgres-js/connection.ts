import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import postgres from 'postgres';
import { type Awaitable, ignore } from '../../../support/async.js';
import { addArrayTypes, ARRAY_TYPES } from './array-types.js';

/** Version 4 is an ES module only, which the CommonJS build gets whole. */
export const createClient = (postgres as { default?: typeof postgres }).default ?? postgres;

/** A client's `options`, as far as they are read here. The others are handed on. */
export interface Settings {
  readonly host: readonly string[];
  readonly port: readonly number[];
  readonly path?: string | false;
  /** Seconds, like the next three. */
  readonly connect_timeout: number;
  readonly idle_timeout?: number | null | undefined;
  readonly max_lifetime?: number | null | (() => number | null);
  readonly query_timeout?: number;
  readonly socket?:
    ((options: object, host: string, port: number) => Awaitable<Socket>) | undefined;
  readonly ssl?: unknown;
  readonly fetch_types: boolean;
  /** Only version 4 has it. */
  readonly timers?: unknown;
  readonly onnotice?: unknown;
  readonly parsers?: object;
  readonly serializers?: object;
}

export interface Events {
  closed(reason: unknown): void;
  onparameter?(name: string, value: unknown): void;
  onnotify?(channel: string, payload: string): void;
}

/** Without `shared`, postgres.js reads the options afresh, and the application's stay untouched. */
const ONE_CONNECTION = {
  shared: undefined,
  shared_types: undefined,
  max: 1,
  min: 0,
  // Either could end a connection in the middle of a transaction, so the pool sees to them.
  idle_timeout: 0,
  max_lifetime: null,
  // Otherwise version 4 opens a second connection to look up a type, when it first meets one.
  eager_types: true,
};

/**
 * One session with the server. postgres.js reconnects without a word, after which the rest of a
 * transaction would be committed statement by statement. So its client here gets a single socket,
 * and others only while that one is alive, which it then needs to cancel a statement.
 */
export class Connection {
  sql!: postgres.Sql;
  socket: Socket | undefined;
  processId: number | undefined;
  /** Rejects if no host lets it in. */
  readonly opened: Promise<void>;
  readonly #ended = new AbortController();

  constructor(
    private readonly settings: Settings,
    private readonly events: Events,
  ) {
    this.opened = this.#open();
  }

  get isClosed(): boolean {
    return this.#ended.signal.aborted || this.socket?.destroyed === true;
  }

  /** Does not wait for the server, which may have gone silent. */
  close(): void {
    if (this.socket?.writable && !this.#ended.signal.aborted)
      this.sql.end({ timeout: 0 }).catch(ignore);
    this.#ended.abort();
    this.#hangUp();
  }

  #hangUp(): void {
    const { socket } = this;
    if (!socket || socket.destroyed) return;
    socket.destroy();
    // The driver's TLS socket on top of this one counts as open until it hears of that. A write to it
    // meanwhile, such as version 3's goodbye, would end the process with an uncaught EBADF.
    if (this.settings.ssl) socket.emit('close', false);
  }

  async #open(): Promise<void> {
    const { host: hosts, port: ports } = this.settings;
    for (const [index, host] of hosts.entries()) {
      try {
        await this.#tryHost(host, (ports[index] ?? ports[0]) as number);
        return;
      } catch (error) {
        this.#hangUp();
        if (index === hosts.length - 1 || this.#ended.signal.aborted) throw error;
      }
    }
  }

  async #tryHost(host: string, port: number): Promise<void> {
    const { settings, events } = this;
    let dialled = false;
    let inUse = false;
    let lost = false;
    const addsTypes = settings.fetch_types && !settings.timers;
    this.sql = createClient({
      ...settings,
      ...ONE_CONNECTION,
      fetch_types: settings.fetch_types && !addsTypes,
      host: [host],
      port: [port],
      onnotice: settings.onnotice ?? ignore,
      onparameter: (name: string, value: unknown) => events.onparameter?.(name, value),
      onnotify: (channel: string, payload: string) => events.onnotify?.(channel, payload),
      onclose: (_id: number, error?: Error) => {
        lost = true;
        if (inUse) events.closed(error?.cause ?? error);
      },
      socket: () => {
        if (settings.query_timeout && inUse && !lost && !this.isClosed)
          return this.#dial(host, port);
        if (dialled) throw new Error('The server closed the connection.');
        dialled = true;
        return this.#dial(host, port, (socket) => (this.socket = socket));
      },
    } as never);
    Object.assign(this.sql.options.parsers, settings.parsers);
    Object.assign(this.sql.options.serializers, settings.serializers);
    const first = await this.sql.unsafe(addsTypes ? ARRAY_TYPES : 'select where false').values();
    addArrayTypes(this.sql.options, first);
    this.processId = first.state.pid;
    inUse = true;
  }

  /** @param keep Takes charge of closing the socket. */
  async #dial(host: string, port: number, keep?: (socket: Socket) => void): Promise<Socket> {
    const { path, socket: custom, connect_timeout: seconds } = this.settings;
    const { signal } = this.#ended;
    signal.throwIfAborted();
    const socket = custom
      ? await custom({ ...this.settings, host: [host], port: [port] }, host, port)
      : connect(path ? { path } : { host, port, noDelay: true });
    // Version 3 takes the name for TLS from there.
    Object.assign(socket, { host, port }).on('error', ignore);
    if (keep) keep(socket);
    else addAbortSignal(signal, socket);
    if (signal.aborted) socket.destroy();
    const timer = setTimeout(
      () => socket.destroy(new Error('Connecting timed out.')),
      seconds * 1000,
    );
    try {
      if (socket.connecting) await once(socket, 'connect', { signal });
    } finally {
      clearTimeout(timer);
    }
    signal.throwIfAborted();
    return socket;
  }
}
