import { setMaxListeners } from 'node:events';
import type { Catalog } from '../events/catalog.js';
import type { Instruments } from '../events/instruments.js';
import { ClosedError, ConnectionLostError } from '../support/errors.js';
import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import type { Ambient } from '../transaction/ambient.js';
import { Bell } from './bell.js';
import { Lease } from './lease.js';
import type { Log } from './log.js';
import { Pacer } from './pacer.js';
import { Progress } from './progress.js';
import type { Settings } from './settings.js';

/** What the parts of one running subscription share. */
export class Runtime {
  readonly stopping = new AbortController();
  /** Rings when the loop that keeps ownership and progress should go round now. */
  readonly chores = new Bell();
  /** Rings when work has been finished or stored. */
  readonly moved = new Bell();
  readonly control: Session;
  readonly lease: Lease;
  readonly progress: Progress;
  readonly pacer: Pacer;
  readonly #lastTrouble = new Map<string, string>();

  constructor(
    readonly ambient: Ambient,
    readonly catalog: Catalog,
    readonly instruments: Instruments | undefined,
    readonly log: Log,
    readonly settings: Settings,
  ) {
    this.control = ambient.gateway.backend.control;
    this.lease = new Lease(this.control, settings.name, settings.lease);
    this.progress = new Progress(settings.name);
    this.pacer = new Pacer(ambient.activity);
    // Each running handler may listen, and Node warns of a leak at the eleventh.
    setMaxListeners(0, this.stopping.signal);
  }

  get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  atomically<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.ambient.gateway.atomically(work);
  }

  /** Worked out on each use: a repository made later may bring former names. */
  storedTypes(): string[] | undefined {
    return this.settings.types && this.catalog.storedNames(this.settings.types);
  }

  typeFilter(): Where<EventRow> {
    const types = this.storedTypes();
    return types ? { type: { in: types } } : {};
  }

  /** Reports a failure of a repeated step once, until it succeeds or fails in another way. */
  trouble(step: string, error: unknown): void {
    // At its deadline, `close` itself cuts the connections.
    const cutOff = error instanceof ConnectionLostError && this.ambient.activity.closing;
    if (cutOff || error instanceof ClosedError || this.#lastTrouble.get(step) === String(error))
      return;
    this.#lastTrouble.set(step, String(error));
    this.ambient.reporter.error(error, {
      source: 'subscription',
      subscription: this.settings.name,
    });
  }

  recovered(step: string): void {
    if (this.#lastTrouble.size > 0) this.#lastTrouble.delete(step);
  }
}
