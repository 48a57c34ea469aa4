import timers from 'node:timers';
import { ConnectionLostError } from '../../support/errors.js';
import { lockTimeout } from '../../support/semaphore.js';
import { activityOf, OBSERVER_LIMIT_MS, type Observer, type Sighting } from './observer.js';
import type { Identity, ServerConnection } from './server-connection.js';

/** Taken at import: a test that advances fake timers must not make a connection look silent. */
const { setInterval, clearInterval } = timers;

/** Time is counted in ticks, so that a blocked event loop, which reads no answers, does not count. */
const TICK_MS = 500;
const ASK_AFTER_MS = 1000;
/** How long an answer may be on its way after the server has sent it. */
const TRANSIT_MS = 1500;
/** The server is idle while a large statement is still on its way to it. */
const SLOWEST_BYTES_PER_MS = 256;
const UNREACHABLE = /^E(?:TIMEDOUT|HOSTUNREACH|NETUNREACH)$/;
/** What a statement gets on top of `lockTimeout`, when nobody can say that it is running. */
export const GRACE_MS = 5000;

/** A connection's present wait for an answer. Times are by the watchdog's clock. */
interface Wait {
  readonly read: number;
  readonly since: number;
  /** When the last byte must have reached the server. */
  readonly arrivedAt: number;
  /** When there was last a reason to go on waiting. */
  vouchedAt: number;
  unblockedAt: number;
  idleSince?: number | undefined;
}

interface Watch {
  /** Whether it has the application's settings, under which a wait for a table may have no end. */
  readonly limitsLocks: boolean;
  /** The bytes that it had sent at the last look. */
  written: number;
  wait?: Wait | undefined;
}

type Suspect = [client: ServerConnection, watch: Watch, wait: Wait, identity: Identity];

/**
 * Drops connections that have gone silent. A slow statement is silent too, so it asks the server
 * which it is. It looks at the sockets' counters, and so costs a statement nothing.
 */
export class Watchdog {
  readonly #watches = new Map<ServerConnection, Watch>();
  #now = 0;
  #timer: NodeJS.Timeout | undefined;
  #observer: Observer | undefined;
  #askedAt: number | undefined;
  #closed = false;

  /** @param onSilent Told of each connection that it drops. */
  constructor(
    private readonly observe: () => Observer,
    private readonly lockTimeout: number,
    private readonly onSilent: (client: ServerConnection) => void,
  ) {}

  watch(client: ServerConnection, limitsLocks: boolean): void {
    if (this.#closed) return;
    this.#watches.set(client, { limitsLocks, written: client.socket?.bytesWritten ?? 0 });
    this.#timer ??= setInterval(this.#tick, TICK_MS).unref();
  }

  forget(client: ServerConnection): void {
    this.#watches.delete(client);
  }

  close(): void {
    this.#closed = true;
    this.#rest();
  }

  readonly #tick = (): void => {
    const now = (this.#now += TICK_MS);
    const suspects: Suspect[] = [];
    for (const [client, watch] of this.#watches) {
      const wait = this.#measure(client, watch);
      const { identity, housekeeping } = client;
      // Behind a pooler, nothing tells the application's slow statement from silence.
      if (!wait || (!identity && !housekeeping)) continue;
      if (now - wait.vouchedAt >= this.lockTimeout + GRACE_MS) this.#drop(client, wait);
      else if (identity && now - wait.since >= ASK_AFTER_MS)
        suspects.push([client, watch, wait, identity]);
    }
    if (this.#askedAt !== undefined) {
      if (now - this.#askedAt >= OBSERVER_LIMIT_MS) this.#dismissObserver();
    } else if (suspects.length > 0) void this.#ask(suspects);
    else if (this.#watches.size > 0) this.#dismissObserver();
    else this.#rest();
  };

  #measure(client: ServerConnection, watch: Watch): Wait | undefined {
    const { socket } = client;
    if (!socket || client.broken) return undefined;
    const { bytesRead: read, bytesWritten: written } = socket;
    const sent = written - watch.written;
    watch.written = written;
    if (!client.waiting) return (watch.wait = undefined);
    if (sent === 0 && watch.wait?.read === read) return watch.wait;
    const since = this.#now;
    const arrivedAt = since + Math.floor(sent / SLOWEST_BYTES_PER_MS);
    watch.wait = { read, since, arrivedAt, vouchedAt: arrivedAt, unblockedAt: since };
    return undefined;
  }

  async #ask(suspects: readonly Suspect[]): Promise<void> {
    this.#askedAt = this.#now;
    let observer: Observer | undefined;
    try {
      observer = this.#observer ??= this.observe();
      const identities = suspects.map((suspect) => suspect[3]);
      const sighting = await observer.look(identities.map(({ id }) => id));
      if (observer !== this.#observer) return;
      for (const suspect of suspects) await this.#judge(suspect, sighting, observer);
      if (observer !== this.#observer) return;
      this.#askedAt = undefined;
      // Behind a load balancer, the next connection may lead to the right server.
      if (identities.some(({ server }) => server !== sighting.server)) this.#dismissObserver();
    } catch (error) {
      if (observer !== this.#observer) return;
      // A server that turns the observer away, as a full one does, is not silent.
      const unreachable = UNREACHABLE.test((error as { code?: string }).code ?? '');
      if (!unreachable) for (const [client, , wait] of suspects) this.#giveBenefit(client, wait);
      this.#dismissObserver();
    }
  }

  async #judge(
    [client, watch, wait, identity]: Suspect,
    sighting: Sighting,
    observer: Observer,
  ): Promise<void> {
    if (this.#watches.get(client) !== watch || this.#measure(client, watch) !== wait) return;
    const now = this.#now;
    if (identity.server !== sighting.server) {
      if (!identity.soleWriter || !sighting.soleWriter) this.#giveBenefit(client, wait);
      return;
    }
    const state = activityOf(identity, sighting)?.state ?? 'idle';
    if (state === 'idle') {
      wait.idleSince ??= Math.max(now, wait.arrivedAt);
      if (now - wait.idleSince >= TRANSIT_MS) this.#drop(client, wait);
      return;
    }
    wait.idleSince = undefined;
    wait.vouchedAt = now;
    if (state === 'running') wait.unblockedAt = now;
    const overdue = state === 'waitsForTable' && now - wait.unblockedAt >= this.lockTimeout;
    const limited = (watch.limitsLocks || client.housekeeping) && !client.inTransaction;
    if (!overdue || !limited) return;
    // Retired first, so that a cancel that comes late cannot hit its next user.
    client.retire(lockTimeout('a table that another connection has locked', this.lockTimeout));
    await observer.cancel(identity.id);
  }

  /** With no word either way, housekeeping keeps its deadline, and other work goes on waiting. */
  #giveBenefit(client: ServerConnection, wait: Wait): void {
    if (!client.housekeeping) wait.vouchedAt = Math.max(wait.vouchedAt, this.#now);
  }

  #drop(client: ServerConnection, wait: Wait): void {
    this.onSilent(client);
    client.drop(
      new ConnectionLostError(
        `A connection to the database was dropped: it had been silent for ${this.#now - wait.since} ms, ` +
          'with no sign that the server was working on its statement. The next use opens another.',
      ),
    );
  }

  #dismissObserver(): void {
    this.#observer?.close();
    this.#observer = this.#askedAt = undefined;
  }

  #rest(): void {
    this.#dismissObserver();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
