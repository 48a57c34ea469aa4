import { lastSerial, type ServerConnection } from './server-connection.js';

/** How long a read-only connection may live, in a store that has known a writer. */
const READ_ONLY_LIFE_MS = 1000;

/**
 * Knows which of a store's connections have gone stale. What silences one, or makes it read-only,
 * has mostly done so to all that were open, and each would fail a caller in turn.
 */
export class Trust {
  #staleUpTo = 0;
  #knowsWriter = false;

  /** Learns from a connection that has just been set up. */
  note(client: ServerConnection): void {
    if (!client.wasReadOnly) this.#knowsWriter = true;
  }

  /** From all that are open now, unless `unfit` is from before the last time. */
  withdraw(unfit: ServerConnection): void {
    if (unfit.serial > this.#staleUpTo) this.#staleUpTo = lastSerial();
  }

  isStale({ serial, since, wasReadOnly }: ServerConnection): boolean {
    if (serial <= this.#staleUpTo) return true;
    return wasReadOnly && this.#knowsWriter && performance.now() - since > READ_ONLY_LIFE_MS;
  }
}
