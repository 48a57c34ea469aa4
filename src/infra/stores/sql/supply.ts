import { ignore } from '../../support/async.js';
import { ClosedError, DatabaseError } from '../../support/errors.js';
import { lockTimeout } from '../../support/semaphore.js';
import type { AbandonedSessions } from './abandoned-sessions.js';
import type { DriverPool, ServerDialect } from './server.js';
import type { ServerConnection } from './server-connection.js';
import type { Trust } from './trust.js';
import { GRACE_MS, type Watchdog } from './watchdog.js';

export const A_CONNECTION = 'a connection from the pool';

/** What the pools of one store share. */
export interface PoolServices<Client> {
  readonly dialect: ServerDialect<Client>;
  readonly lockTimeout: number;
  readonly trust: Trust;
  readonly watchdog: Watchdog;
  readonly abandoned: AbandonedSessions;
}

/** Takes connections from a driver's pool, set up and watched, and gives them back. */
export class Supply<Client extends ServerConnection> {
  /** Each fails a caller whose connection has not arrived. */
  readonly #waiting = new Set<(error: unknown) => void>();

  constructor(
    private readonly driver: DriverPool<Client>,
    private readonly services: PoolServices<Client>,
  ) {}

  get awaited(): boolean {
    return this.#waiting.size > 0;
  }

  /** The application may hold the connections of a pool that it shares, so this wait is limited too. */
  take(): Promise<Client> {
    const limit = this.services.lockTimeout;
    return new Promise((resolve, reject: (error: unknown) => void) => {
      const stopWaiting = (): boolean => {
        clearTimeout(timer);
        return this.#waiting.delete(fail);
      };
      const fail = (error: unknown): void => {
        if (stopWaiting()) reject(error);
      };
      let timer = setTimeout(() => {
        fail(lockTimeout(A_CONNECTION, limit));
        // One that never opens would keep its place in the driver's pool for good.
        timer = setTimeout(this.driver.markOpening(), GRACE_MS).unref();
      }, limit);
      this.#waiting.add(fail);
      this.#firstFit().then((client) => {
        if (stopWaiting()) resolve(client);
        else this.giveBack(client, false);
      }, fail);
    });
  }

  giveBack(client: Client, discard: boolean): void {
    this.services.watchdog.forget(client);
    if (discard) client.markBroken(client.reason);
    this.driver.release(client, discard);
    if (discard) client.sessionEnded ??= this.services.abandoned.end(client.identity);
  }

  failWaiting(): void {
    for (const fail of this.#waiting) fail(new ClosedError());
  }

  end(): Promise<void> {
    return this.driver.end().catch(ignore);
  }

  async #firstFit(): Promise<Client> {
    const { trust, watchdog, dialect } = this.services;
    let client = await this.driver.acquire();
    for (; trust.isStale(client); client = await this.driver.acquire()) this.giveBack(client, true);
    // Its settings are the application's, so outside a transaction no lock timeout is in force.
    watchdog.watch(client, this.driver.borrowed);
    const preparing = this.driver.prepare(client);
    if (!preparing) return client;
    client.housekeeping = true;
    try {
      await preparing;
    } catch (cause) {
      const { error, connection } = await dialect.diagnose(client, cause, undefined);
      this.giveBack(client, true);
      if (connection !== 'sound') throw error;
      throw new DatabaseError(`Preparing a connection failed: ${(cause as Error).message}`, {
        cause,
      });
    }
    trust.note(client);
    return client;
  }
}
