import { deferred, type Deferred, GRACE_MS, ignore } from '../../support/async.js';
import { backgroundPause, within } from '../../support/real-time.js';
import { activityOf, OBSERVER_LIMIT_MS, type Observer, type Sighting } from './observer.js';
import type { Identity } from './server-connection.js';

const MAX_PAUSE_MS = 1000;
/** How often a server may refuse to end a session, or be the wrong one, before that is given up. */
const MAX_REFUSALS = 20;

interface Pending {
  readonly ended: Deferred<boolean>;
  refusals: number;
}

/**
 * Ends the server's side of the connections that the store has dropped. If the network has swallowed
 * the goodbye, a server keeps the session, with its transaction and its locks, for hours.
 */
export class AbandonedSessions {
  readonly #pending = new Map<Identity, Pending>();
  #observer: Observer | undefined;
  #onDismissed = ignore;
  #running = false;
  #closed = false;

  constructor(private readonly observe: () => Observer) {}

  /**
   * Resolves to true once the session is gone, and to false if it cannot be ended. It keeps trying for
   * as long as the server is out of reach.
   */
  end(identity: Identity | undefined): Promise<boolean> {
    if (!identity || this.#closed) return Promise.resolve(false);
    const pending = this.#pending.get(identity) ?? { ended: deferred<boolean>(), refusals: 0 };
    this.#pending.set(identity, pending);
    if (!this.#running) void this.#run();
    return pending.ended.promise;
  }

  /** Has one last, short try. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#dismissObserver();
    if (this.#pending.size > 0) await this.#visit(GRACE_MS);
    for (const identity of this.#pending.keys()) this.#settle(identity, false);
  }

  async #run(): Promise<void> {
    this.#running = true;
    for (let wait = 0; this.#pending.size > 0 && !this.#closed; wait = longer(wait)) {
      await this.#visit(OBSERVER_LIMIT_MS);
      if (this.#pending.size > 0) await backgroundPause(wait);
    }
    this.#running = false;
  }

  /** Works on a new connection, since whatever silenced the others may have silenced the last. */
  async #visit(limit: number): Promise<void> {
    let observer: Observer | undefined;
    try {
      observer = this.#observer = this.observe();
      const dismissed = new Promise<void>((resolve) => (this.#onDismissed = resolve));
      await within(Promise.race([this.#endAll(observer), dismissed]), limit);
    } catch {
      // The server is out of reach, or full. The next visit tries again.
    } finally {
      if (observer === this.#observer) this.#dismissObserver();
    }
  }

  /** Returns when this server has none of the sessions left. */
  async #endAll(observer: Observer): Promise<void> {
    for (let wait = 0; observer === this.#observer; wait = longer(wait)) {
      const asked = [...this.#pending.keys()];
      if (asked.length === 0) return;
      const sighting = await observer.look(asked.map(({ id }) => id));
      const alive = asked.filter((identity) => this.#isAlive(identity, sighting));
      if (alive.length === 0) return;
      for (const identity of alive)
        await observer.terminate(identity.id).then(ignore, () => this.#refused(identity));
      // A session takes a moment to go, and longer if it has much to roll back.
      await backgroundPause(wait);
    }
  }

  #isAlive(identity: Identity, sighting: Sighting): boolean {
    if (activityOf(identity, sighting)) return true;
    // If another server is now the only writer, the session's own has been restarted or replaced.
    const gone =
      identity.server === sighting.server || (identity.soleWriter && sighting.soleWriter);
    if (gone) this.#settle(identity, true);
    // Behind a load balancer, the next connection may lead to the right server.
    else this.#refused(identity);
    return false;
  }

  #refused(identity: Identity): void {
    const pending = this.#pending.get(identity);
    if (pending && ++pending.refusals === MAX_REFUSALS) this.#settle(identity, false);
  }

  #settle(identity: Identity, ended: boolean): void {
    this.#pending.get(identity)?.ended.resolve(ended);
    this.#pending.delete(identity);
  }

  #dismissObserver(): void {
    this.#observer?.close();
    this.#observer = undefined;
    this.#onDismissed();
  }
}

function longer(wait: number): number {
  return Math.min(MAX_PAUSE_MS, wait * 2 + 5);
}
