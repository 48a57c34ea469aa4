import type { Awaitable } from '../../support/async.js';
import { asOutage, ClosedError, DatabaseError } from '../../support/errors.js';
import type { Party } from '../../support/fair-queue.js';
import { Semaphore } from '../../support/semaphore.js';
import type { Link } from './dialect.js';
import type { DriverPool, FailedIn, Fault } from './server.js';
import type { ServerConnection } from './server-connection.js';
import { A_CONNECTION, type PoolServices, Supply } from './supply.js';

const KEEP_WARM_MS = 1000;

/** Puts fair, limited waiting and the discarding of unfit connections around a driver's pool. */
export class ServerPool<Client extends ServerConnection> implements Link<Client> {
  readonly canRepeat = true;
  readonly #permits: Semaphore;
  readonly #supply: Supply<Client>;
  readonly #lent = new Set<Client>();
  /** Just released, and kept for the next caller: a driver's pool takes a tick and timers for each loan. */
  readonly #warm: Client[] = [];
  #cooling: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly driver: DriverPool<Client>,
    private readonly purpose: 'units' | 'housekeeping',
    private readonly services: PoolServices<Client>,
  ) {
    this.#permits = new Semaphore(driver.size, services.lockTimeout, A_CONNECTION);
    this.#supply = new Supply(driver, services);
  }

  /** The pool as one party sees it. */
  linkFor(party: Party): Link<Client> {
    return { canRepeat: this.canRepeat, use: (writes, work) => this.use(writes, work, party) };
  }

  acquire(party?: Party): Awaitable<Client> {
    return this.#permits.acquire(party)?.then(this.#lend) ?? this.#lend();
  }

  /** A second release of one loan does nothing. */
  release(client: Client, discard: boolean): void {
    if (!this.#lent.has(client)) return;
    // In a transaction left open, the next user's statements would never be committed.
    const unfit = discard || client.state !== 'sound' || client.inTransaction === true;
    const tidying = unfit ? undefined : this.services.dialect.tidy(client);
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
      this.#giveBack(client, unfit);
    }
  }

  async use<T>(
    _writes: boolean,
    work: (client: Client) => Awaitable<T>,
    party?: Party,
  ): Promise<T> {
    const client = await this.acquire(party);
    try {
      const result = await work(client);
      if (client.inTransaction !== true) return result;
      throw new DatabaseError(
        'A statement outside any unit left a transaction open, so it was rolled back. ' +
          'Use uow.run() for transactions.',
      );
    } catch (cause) {
      const { error, connection } = await this.diagnose(client, cause);
      // An error does not say whether a script or a procedure has left a transaction open.
      if (connection === 'sound' && error !== cause)
        await this.services.dialect.healthAfterError(client);
      throw error;
    } finally {
      this.release(client, false);
    }
  }

  /** Translates a statement's failure, and retires the connections that it shows to be unfit. */
  async diagnose(client: Client, cause: unknown, transaction?: FailedIn): Promise<Fault> {
    const fault = await this.services.dialect.diagnose(client, cause, transaction);
    if (fault.connection === 'sound') return fault;
    client.retire(fault.error);
    if (fault.connection === 'readOnly') this.services.trust.withdraw(client);
    // The library's own statements are short, so one that timed out tells of the database.
    if (client.housekeeping) asOutage(fault.error);
    return fault;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#permits.close();
    this.#supply.failWaiting();
    for (const client of this.#lent) this.#giveBack(client, true);
    this.#coolDown();
    await this.#supply.end();
  }

  readonly #lend = (): Awaitable<Client> => {
    for (let client = this.#warm.pop(); client; client = this.#warm.pop()) {
      if (!client.broken && !this.services.trust.isStale(client)) return this.#handOut(client);
      this.#supply.giveBack(client, true);
    }
    return this.#borrow();
  };

  #handOut(client: Client): Client {
    client.housekeeping = this.purpose === 'housekeeping';
    this.#lent.add(client);
    return client;
  }

  async #borrow(): Promise<Client> {
    try {
      this.#assertOpen();
      const client = await this.#supply.take();
      this.#assertOpen(client);
      return this.#handOut(client);
    } catch (cause) {
      this.#permits.release();
      const error = this.services.dialect.translate(cause);
      // Units connect only once the store has opened, so these settings have worked before.
      throw this.purpose === 'units' && !this.#closed ? asOutage(error) : error;
    }
  }

  readonly #coolDown = (): void => {
    clearTimeout(this.#cooling);
    this.#cooling = undefined;
    for (const client of this.#warm.splice(0)) this.#supply.giveBack(client, client.broken);
  };

  #assertOpen(taken?: Client): void {
    if (!this.#closed) return;
    if (taken) this.#supply.giveBack(taken, false);
    throw new ClosedError();
  }

  #giveBack(client: Client, discard: boolean): void {
    if (!this.#lent.delete(client)) return;
    // A caller that is already queueing in the driver's pool would never see a warm one.
    if (discard || !this.driver.mayKeep || this.#supply.awaited) {
      this.#supply.giveBack(client, discard);
    } else {
      this.#warm.push(client);
      this.#cooling ??= setTimeout(this.#coolDown, KEEP_WARM_MS).unref();
    }
    this.#permits.release();
  }
}
