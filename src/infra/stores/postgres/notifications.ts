import { randomBytes } from 'node:crypto';
import { ignore } from '../../support/async.js';
import type { Driver, LoneConnection } from './driver.js';

const CHANNEL = 'aftercommit';
const MIN_INTERVAL_MS = 20;
const RECONNECT_MS = 1000;

/**
 * Wakes other processes. NOTIFY holds a global lock until its transaction commits, so it is sent
 * afterwards, apart from the writers, and at a limited rate. Polling covers any that are lost.
 */
export class Notifications {
  readonly #listeners = new Set<() => void>();
  /** Marks its own announcements, whose events this process knows of already. */
  readonly #sender = randomBytes(8).toString('hex');
  #connection: LoneConnection | undefined;
  #reconnect: NodeJS.Timeout | undefined;
  #sending: Promise<unknown> | undefined;
  #cooling: NodeJS.Timeout | undefined;
  #again = false;

  constructor(
    private readonly driver: Pick<Driver<never>, 'open'>,
    private readonly send: (sql: string) => Promise<unknown>,
  ) {}

  announce(): void {
    if (this.#sending ?? this.#cooling) {
      this.#again = true;
      return;
    }
    this.#again = false;
    this.#sending = this.send(`notify ${CHANNEL}, '${this.#sender}'`)
      .catch(ignore)
      .then(() => {
        this.#sending = undefined;
        this.#cooling = setTimeout(() => {
          this.#cooling = undefined;
          if (this.#again) this.announce();
        }, MIN_INTERVAL_MS).unref();
      });
  }

  listen(wake: () => void): () => void {
    if (this.#listeners.add(wake).size === 1) this.#connect();
    return () => {
      if (this.#listeners.delete(wake) && this.#listeners.size === 0) this.#disconnect();
    };
  }

  close(): void {
    this.#again = false;
    this.#listeners.clear();
    this.#disconnect();
  }

  #connect(): void {
    const lost = (): void => {
      if (this.#connection !== connection) return;
      this.#disconnect();
      this.#reconnect = setTimeout(() => {
        this.#connect();
      }, RECONNECT_MS);
    };
    const wakeAll = (): void => {
      for (const wake of this.#listeners) wake();
    };
    const notified = (payload: string | undefined): void => {
      if (payload !== this.#sender) wakeAll();
    };
    const connection = (this.#connection = this.driver.open({ notified, lost }));
    // What was announced before LISTEN took effect was not heard.
    connection.rows(`listen ${CHANNEL}`).then(wakeAll, lost);
  }

  #disconnect(): void {
    clearTimeout(this.#reconnect);
    this.#connection?.close();
    this.#connection = undefined;
  }
}
