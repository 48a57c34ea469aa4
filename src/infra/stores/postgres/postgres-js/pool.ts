import type { DriverPool } from '../../sql/server.js';
import type { Prepare } from '../driver.js';
import { PostgresJsClient } from './client.js';
import type { Settings } from './connection.js';

const IDLE_MS = 10_000;

/** The driver's own pool can neither drop one connection nor say that one is gone. */
export class Pool implements DriverPool<PostgresJsClient> {
  readonly borrowed = false;
  readonly mayKeep = true;
  readonly #opening = new Set<PostgresJsClient>();
  readonly #idle = new Map<PostgresJsClient, NodeJS.Timeout>();
  readonly #ready = new WeakSet<PostgresJsClient>();

  /** @param size The caller sees to it that no more are in use. */
  constructor(
    private readonly settings: Settings,
    readonly size: number,
    private readonly setUp: Prepare<PostgresJsClient>,
  ) {}

  async acquire(): Promise<PostgresJsClient> {
    for (const client of [...this.#idle.keys()].reverse()) {
      if (client.broken) this.release(client, true);
      else return this.#wake(client);
    }
    const client = new PostgresJsClient(this.settings);
    this.#opening.add(client);
    try {
      await client.connection.opened;
    } finally {
      this.#opening.delete(client);
    }
    return client;
  }

  markOpening(): () => void {
    const marked = [...this.#opening];
    return () => {
      for (const client of marked) if (this.#opening.has(client)) client.connection.close();
    };
  }

  prepare(client: PostgresJsClient): Promise<void> | undefined {
    if (this.#ready.has(client)) return undefined;
    return this.setUp(client).then(() => void this.#ready.add(client));
  }

  release(client: PostgresJsClient, discard: boolean): void {
    if (discard) this.#wake(client).connection.close();
    else this.#idle.set(client, setTimeout(() => this.release(client, true), IDLE_MS).unref());
  }

  end(): Promise<void> {
    for (const client of [...this.#opening, ...this.#idle.keys()]) this.release(client, true);
    return Promise.resolve();
  }

  #wake(client: PostgresJsClient): PostgresJsClient {
    clearTimeout(this.#idle.get(client));
    this.#idle.delete(client);
    return client;
  }
}
