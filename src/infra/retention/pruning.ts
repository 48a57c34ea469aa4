import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Catalog } from '../events/catalog.js';
import type { Log } from '../log/log.js';
import { Pager } from '../log/pager.js';
import { deleteEvents, PLACEHOLDERS } from '../log/placeholder.js';
import { lockPruning, originOf, prunedNote, PRUNING_LOCK } from '../log/pruned.js';
import type { Layout } from '../mapping/layout.js';
import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import { DeadlockError } from '../support/errors.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { Debts } from './debts.js';
import { keepVersions, withKeptVersions } from './keep-versions.js';
import type { PruneOptions } from './types.js';

const MAX_DEADLOCKS = 3;

/** What pruning needs of a unit of work. */
export interface Parts {
  readonly manager: TransactionManager;
  readonly catalog: Catalog;
  readonly log: Log;
  /** By aggregate type, for the mapped classes that have a repository. */
  readonly layouts: ReadonlyMap<string, Layout>;
  /** Resolves when the database knows of every subscription that this process has started. */
  readonly subscriptionsStored: () => Promise<void>;
}

/** Rolls a batch back. */
class OwedAfterAll extends Error {}

/** One pass over the log. It reads without a lock, and then deletes in short transactions. */
export class Pruning {
  readonly #control: Session;
  readonly #debts: Debts;
  #total = 0;
  #pruned = 0;
  #hasLock = false;

  /** @param assertWanted Throws if it should stop. */
  constructor(
    private readonly parts: Parts,
    private readonly old: Where<EventRow>,
    private readonly assertWanted: () => void,
    private readonly onProgress: PruneOptions['onProgress'],
  ) {
    this.#control = parts.log.database.backend.control;
    this.#debts = new Debts(parts.catalog);
  }

  async run(): Promise<number> {
    const { log } = this.parts;
    this.assertWanted();
    const total = (this.#total = await log.end());
    // On MySQL a slow process may be about to give a position up to `total`, and only the row that
    // has it would refuse that. After this, the events that it has in hand have their positions.
    await log.end();
    const outdated = { ...PLACEHOLDERS, position: { lte: total - 1 } };
    for (const { position } of await this.#control.select('events', outdated))
      await this.#control.delete('events', { ...PLACEHOLDERS, position });

    const pager = new Pager(this.#control);
    let after = 0;
    do {
      this.assertWanted();
      const { rows, end } = await pager.read(after, total, this.old);
      await this.#finish(await this.#prepare(rows), end);
      after = end;
      // An embedded store answers at once, which would keep the event loop from everything else.
      await setImmediate();
    } while (after < total);
    return this.#pruned;
  }

  /** Gives those that may go. */
  async #prepare(rows: readonly EventRow[]): Promise<EventRow[]> {
    const { log, layouts, subscriptionsStored } = this.parts;
    await subscriptionsStored();
    const events = await this.#debts.free(this.#control, rows);
    if (events.length > 0) await this.#storeLock();
    await despiteDeadlocks(() => keepVersions(log.database, layouts, events));
    return events;
  }

  /** @param end The last position that the batch covers. */
  async #finish(events: readonly EventRow[], end: number): Promise<void> {
    this.assertWanted();
    const startedAt = performance.now();
    this.#pruned += await despiteDeadlocks(() => this.#delete(events));
    const took = performance.now() - startedAt;
    const heldBy = [...this.#debts.creditors].sort();
    this.onProgress?.({ done: end, total: this.#total, pruned: this.#pruned, heldBy });
    // The one write lock is left to the others for as long as this has had it.
    if (events.length > 0 && this.parts.log.database.backend.singleWriter) await setTimeout(took);
  }

  async #delete(planned: readonly EventRow[]): Promise<number> {
    for (let events = planned; events.length > 0;) {
      await this.parts.subscriptionsStored();
      try {
        return await this.parts.log.database.atomically(async (session) => {
          await lockPruning(session);
          const count = await this.#remove(session, events);
          // Last of all, since release 1 starts a subscription without asking for the lock.
          const free = await this.#debts.free(session, events);
          if (free.length === events.length) return count;
          events = free;
          throw new OwedAfterAll();
        });
      } catch (error) {
        if (!(error instanceof OwedAfterAll)) throw error;
      }
    }
    return 0;
  }

  async #remove(session: Session, events: readonly EventRow[]): Promise<number> {
    const count = await deleteEvents(session, await withKeptVersions(session, events));
    const kinds = new Map(events.map((event) => [`${event.aggregateType}\0${event.type}`, event]));
    await session.insert('holds', [...kinds.values()].map(prunedNote), 'unlessTaken');
    return count;
  }

  /** Committed before any batch, so that whoever asks for the lock during one finds it. */
  async #storeLock(): Promise<void> {
    if (this.#hasLock) return;
    const eventId = (await originOf(this.#control)) ?? '';
    await this.#control.insert('holds', [{ ...PRUNING_LOCK, eventId }], 'unlessTaken');
    this.#hasLock = true;
  }
}

async function despiteDeadlocks<T>(work: () => Promise<T>): Promise<T> {
  for (let deadlocks = 0; ; deadlocks++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof DeadlockError) || deadlocks === MAX_DEADLOCKS) throw error;
    }
  }
}
