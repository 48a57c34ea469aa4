import { andThen, type Awaitable, ignore, isPromise } from '../../support/async.js';
import { ClosedError, ConnectionLostError, DatabaseError } from '../../support/errors.js';
import { lockTimeout, Semaphore } from '../../support/semaphore.js';
import type { Link } from './dialect.js';
import type { DriverPool, ServerDialect } from './server.js';

const WHAT = 'a connection from the pool';
const KEEP_WARM_MS = 1000;

/** Puts fair, limited waiting and the discarding of broken connections around a driver's pool. */
export class ServerPool<Client> implements Link<Client> {
  readonly #permits: Semaphore;
  readonly #lent = new Set<Client>();
  /** Each fails a caller whose connection has not arrived. */
  readonly #connecting = new Set<(error: unknown) => void>();
  /** Just released, and kept for the next caller: a driver's pool takes a tick and timers for each loan. */
  readonly #warm: Client[] = [];
  #cooling: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly driver: DriverPool<Client>,
    private readonly dialect: ServerDialect<Client>,
    private readonly timeout: number,
  ) {
    this.#permits = new Semaphore(driver.size, timeout, WHAT);
  }

  acquire(): Awaitable<Client> {
    return andThen(this.#permits.acquire(), this.#lend);
  }

  /** A second release of one loan does nothing. */
  release(client: Client, discard: boolean): void {
    if (!this.#lent.has(client)) return;
    // In a transaction left open, the next user's statements would never be committed.
    const broken =
      discard || this.dialect.isBroken(client) || this.dialect.inTransaction(client) === true;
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
    const lent = this.acquire();
    const client = isPromise(lent) ? await lent : lent;
    let lost = false;
    try {
      const result = await work(client);
      if (this.dialect.inTransaction(client) !== true) return result;
      throw new DatabaseError(
        'A statement outside any unit left a transaction open, so it was rolled back. ' +
          'Use uow.run() for transactions.',
      );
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
    for (const fail of this.#connecting) fail(new ClosedError());
    for (const client of this.#lent) this.#giveBack(client, true);
    this.#coolDown();
    await this.driver.end().catch(ignore);
  }

  readonly #lend = (): Awaitable<Client> => {
    for (let client = this.#warm.pop(); client; client = this.#warm.pop()) {
      if (!this.dialect.isBroken(client)) {
        this.#lent.add(client);
        return client;
      }
      this.driver.release(client, true);
    }
    return this.#borrow();
  };

  async #borrow(): Promise<Client> {
    try {
      this.#assertOpen();
      const client = await this.#connect();
      this.#assertOpen(client);
      this.#lent.add(client);
      return client;
    } catch (error) {
      this.#permits.release();
      throw this.dialect.translate(error);
    }
  }

  readonly #coolDown = (): void => {
    clearTimeout(this.#cooling);
    this.#cooling = undefined;
    for (const client of this.#warm.splice(0))
      this.driver.release(client, this.dialect.isBroken(client));
  };

  #assertOpen(taken?: Client): void {
    if (!this.#closed) return;
    if (taken) this.driver.release(taken, false);
    throw new ClosedError();
  }

  #giveBack(client: Client, discard: boolean): void {
    if (!this.#lent.delete(client)) return;
    // A caller that is already queueing in the driver's pool would never see a warm one.
    if (discard || !this.driver.mayKeep || this.#connecting.size > 0) {
      this.driver.release(client, discard);
    } else {
      this.#warm.push(client);
      this.#cooling ??= setTimeout(this.#coolDown, KEEP_WARM_MS).unref();
    }
    this.#permits.release();
  }

  /** The application may hold the connections of a pool that it shares, so this wait is limited too. */
  #connect(): Promise<Client> {
    return new Promise((resolve, reject: (error: unknown) => void) => {
      const stopWaiting = (): boolean => {
        clearTimeout(timer);
        return this.#connecting.delete(fail);
      };
      const fail = (error: unknown): void => {
        if (stopWaiting()) reject(error);
      };
      const timer = setTimeout(() => {
        fail(lockTimeout(WHAT, this.timeout));
      }, this.timeout);
      this.#connecting.add(fail);
      this.driver.acquire().then((client) => {
        if (stopWaiting()) resolve(client);
        else this.driver.release(client, false);
      }, fail);
    });
  }
}
