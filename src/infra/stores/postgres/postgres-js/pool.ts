import { ClosedError } from '../../../support/errors.js';
import { Queue } from '../../../support/queue.js';
import type { DriverPool } from '../../sql/server.js';
import type { Prepare } from '../driver.js';
import { PostgresJsClient } from './client.js';
import type { Settings } from './connection.js';

const IDLE_SECONDS = 10;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** The driver's own pool can neither drop one connection nor say that one is gone. */
export class Pool implements DriverPool<PostgresJsClient> {
  readonly borrowed = false;
  readonly mayKeep = true;
  readonly #opening = new Set<PostgresJsClient>();
  readonly #idle = new Map<PostgresJsClient, NodeJS.Timeout>();
  readonly #ready = new WeakSet<PostgresJsClient>();
  readonly #waiting = new Queue<() => void>();
  #count = 0;
  #ended = false;

  constructor(
    private readonly settings: Settings,
    readonly size: number,
    private readonly setUp: Prepare<PostgresJsClient>,
  ) {}

  async acquire(): Promise<PostgresJsClient> {
    // One whose set-up hangs keeps its place, although its caller has given up.
    while (this.#idle.size === 0 && this.#count >= this.size)
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    if (this.#ended) throw new ClosedError();
    for (const client of [...this.#idle.keys()].reverse()) {
      if (!client.broken && client.timeLeft > 0) return this.#wake(client);
      this.release(client, true);
    }
    const client = new PostgresJsClient(this.settings);
    this.#count++;
    this.#opening.add(client);
    try {
      await client.connection.opened;
      return client;
    } catch (error) {
      this.release(client, true);
      throw error;
    } finally {
      this.#opening.delete(client);
    }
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
    if (discard || this.#ended) {
      this.#wake(client).connection.close();
      this.#count--;
    } else {
      const seconds = this.settings.idle_timeout || IDLE_SECONDS;
      const ms = Math.max(0, Math.min(seconds * 1000, client.timeLeft, MAX_TIMER_MS));
      this.#idle.set(client, setTimeout(() => this.release(client, true), ms).unref());
    }
    this.#waiting.shift()?.();
  }

  end(): Promise<void> {
    this.#ended = true;
    this.markOpening()();
    for (const client of this.#idle.keys()) this.release(client, true);
    return Promise.resolve();
  }

  #wake(client: PostgresJsClient): PostgresJsClient {
    clearTimeout(this.#idle.get(client));
    this.#idle.delete(client);
    return client;
  }
}
