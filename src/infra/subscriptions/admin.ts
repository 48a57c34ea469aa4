import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { Notes } from '../delivery/notes.js';
import { UNPARKED } from '../delivery/parking.js';
import { readStatus } from '../inspection/status.js';
import type { SubscriptionStatus } from '../inspection/types.js';
import type { Log } from '../log/log.js';
import type { Session } from '../stores/port.js';
import { type HoldRow, PROJECTION_BAR, type SubscriptionRow } from '../stores/records.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import { assertName } from './settings.js';
import type { Subscriptions } from './types.js';

/** The subscriptions that run in this process. */
export interface Local {
  unparked(): void;
  /** A stuck handler may hold the lock that storing its note needs. */
  stuckNotes(): HoldRow[];
}

/** Looks after subscriptions through their rows, whichever processes run them. */
export class Admin implements Subscriptions {
  constructor(
    private readonly manager: TransactionManager,
    private readonly log: Log,
    private readonly local: Local,
  ) {}

  async status(name?: string): Promise<SubscriptionStatus[]> {
    const session = await this.#session(false);
    const { position } = await this.log.reach(0);
    return readStatus(session, position, name, this.local.stuckNotes());
  }

  async retryParked(name: string, eventId?: string): Promise<number> {
    if (eventId !== undefined) assertKey('An event id', eventId, LIMITS.idLength);
    const session = await this.#session(true);
    let count = 0;
    for (const subscription of new Notes(await this.#find(session, name)).holdNames)
      count += await session.update('holds', { subscription, eventId, retryAt: null }, UNPARKED);
    this.local.unparked();
    return count;
  }

  async skipParked(name: string, eventId: string): Promise<void> {
    assertKey('An event id', eventId, LIMITS.idLength);
    const session = await this.#session(true);
    for (const subscription of new Notes(await this.#find(session, name)).holdNames) {
      const parked = { subscription, eventId, retryAt: null };
      const [hold] = await session.select('holds', parked);
      if (
        hold &&
        (await session.update('holds', parked, { ...UNPARKED, version: hold.version + 1 }))
      ) {
        this.local.unparked();
        return;
      }
    }
    throw new InvalidArgumentError(
      `Subscription ${quote(name)} has no parked event with the id ${quote(eventId)}.`,
    );
  }

  async delete(name: string): Promise<void> {
    const { prefix } = new Notes(await this.#find(await this.#session(true), name));
    await this.manager.database.atomically(async (session) => {
      const subscription = name;
      const live = { id: { notIn: [PROJECTION_BAR] }, expiresAt: { gt: await session.now() } };
      if ((await session.count('workers', { subscription, ...live })) > 0) {
        throw new InvalidArgumentError(
          `Subscription ${quote(name)} is running. Stop it in every process first.`,
        );
      }
      for (const kind of ['partitions', 'holds', 'workers'] as const) {
        await session.delete(kind, { subscription });
        await session.delete(kind, { subscription: { startsWith: prefix } });
      }
      await session.delete('subscriptions', { name });
    });
  }

  async #find(session: Session, name: string): Promise<SubscriptionRow> {
    assertName(name);
    const [row] = await session.select('subscriptions', { name });
    if (!row) throw new InvalidArgumentError(`There is no subscription called ${quote(name)}.`);
    return row;
  }

  /** These calls commit by themselves, even inside a unit. */
  async #session(writes: boolean): Promise<Session> {
    this.manager.admit(this.manager.peek());
    if (writes) this.manager.assertCanWriteApart();
    await this.manager.database.ready();
    return this.manager.database.backend.control;
  }
}
