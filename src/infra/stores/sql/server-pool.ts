import { type Awaitable, ignore } from '../async.js';
import { ClosedError, ConnectionLostError } from '../errors.js';
import { lockTimeout, Semaphore } from '../semaphore.js';
import type { Link } from './dialect.js';
import type { DriverPool, ServerDialect } from './server.js';

const WHAT = 'a connection from the pool';

/** Puts fair, limited waiting and the discarding of broken connections around a driver's pool. */
export class ServerPool<Client> implements Link<Client> {
  readonly #permits: Semaphore;
  readonly #lent = new Set<Client>();
  #closed = false;

  constructor(
    private readonly driver: DriverPool<Client>,
    private readonly dialect: ServerDialect<Client>,
    private readonly timeout: number,
  ) {
    this.#permits = new Semaphore(driver.size, timeout, WHAT);
  }

  async acquire(): Promise<Client> {
    const queued = this.#permits.acquire();
    if (queued) await queued;
    try {
      const client = await this.#connect();
      this.#lent.add(client);
      if (!this.#closed) return client;
      this.release(client, true);
    } catch (error) {
      this.#permits.release();
      throw this.dialect.translate(error);
    }
    throw new ClosedError();
  }

  /** A second release of one loan does nothing. */
  release(client: Client, discard: boolean): void {
    if (!this.#lent.has(client)) return;
    const broken = discard || this.dialect.isBroken(client);
    const tidying = broken ? undefined : this.dialect.tidy(client);
    if (tidying) {
      tidying.then(
        () => {
          this.#giveBack(client, false);
        },
        () => {
          this.#giveBack(client, true);
        },
      );
    } else {
      this.#giveBack(client, broken);
    }
  }

  async use<T>(_writes: boolean, work: (client: Client) => Awaitable<T>): Promise<T> {
    const client = await this.acquire();
    let lost = false;
    try {
      return await work(client);
    } catch (cause) {
      const error = this.dialect.translate(cause);
      lost = error instanceof ConnectionLostError;
      throw error;
    } finally {
      this.release(client, lost);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#permits.close();
    for (const client of this.#lent) this.#giveBack(client, true);
    await this.driver.end().catch(ignore);
  }

  #giveBack(client: Client, discard: boolean): void {
    if (!this.#lent.delete(client)) return;
    this.driver.release(client, discard);
    this.#permits.release();
  }

  /** The application may hold the connections of a pool that it shares, so this wait is limited too. */
  #connect(): Promise<Client> {
    return new Promise((resolve, reject: (error: unknown) => void) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        reject(lockTimeout(WHAT, this.timeout));
      }, this.timeout).unref();
      this.driver.acquire().then(
        (client) => {
          clearTimeout(timer);
          if (late) this.driver.release(client, false);
          else resolve(client);
        },
        (error: unknown) => {
          clearTimeout(timer);
          reject(error);
        },
      );
    });
  }
}
