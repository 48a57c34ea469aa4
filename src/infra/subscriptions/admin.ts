import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import type { Session } from '../stores/port.js';
import type { SubscriptionRow } from '../stores/records.js';
import type { Ambient } from '../transaction/ambient.js';
import type { Log } from './log.js';
import { assertName } from './settings.js';
import { statusOf } from './status.js';
import type { Subscriptions, SubscriptionStatus } from './types.js';

/** A hold with these values is due at once; its owner looks for them. */
const UNPARKED = { attempts: 0, retryAt: 0, error: null };

/** Looks after subscriptions through their rows, whichever processes run them. */
export class Admin implements Subscriptions {
  /** @param changed Told when a subscription has something new to do. */
  constructor(
    private readonly ambient: Ambient,
    private readonly log: Log,
    private readonly changed: (name: string) => void,
  ) {}

  async status(name?: string): Promise<SubscriptionStatus[]> {
    const session = await this.#session(false);
    await this.log.reach(0);
    const statuses: SubscriptionStatus[] = [];
    for (const row of await session.select('subscriptions', { name }, { orderBy: 'name' })) {
      statuses.push(await statusOf(session, row));
    }
    return statuses;
  }

  async retryParked(name: string, eventId?: string): Promise<number> {
    if (eventId !== undefined) assertKey('An event id', eventId, LIMITS.idLength);
    const session = await this.#session(true);
    await this.#find(session, name);
    const count = await session.update(
      'holds',
      { subscription: name, eventId, retryAt: null },
      UNPARKED,
    );
    this.changed(name);
    return count;
  }

  async skipParked(name: string, eventId: string): Promise<void> {
    assertKey('An event id', eventId, LIMITS.idLength);
    const session = await this.#session(true);
    await this.#find(session, name);
    const parked = { subscription: name, eventId, retryAt: null };
    const [hold] = await session.select('holds', parked);
    if (
      !hold ||
      (await session.update('holds', parked, { ...UNPARKED, version: hold.version + 1 })) === 0
    ) {
      throw new InvalidArgumentError(
        `Subscription ${quote(name)} has no parked event with the id ${quote(eventId)}.`,
      );
    }
    this.changed(name);
  }

  async delete(name: string): Promise<void> {
    await this.#find(await this.#session(true), name);
    await this.ambient.gateway.atomically(async (session) => {
      const subscription = name;
      if (
        (await session.count('workers', { subscription, expiresAt: { gt: await session.now() } })) >
        0
      ) {
        throw new InvalidArgumentError(
          `Subscription ${quote(name)} is running. Stop it in every process first.`,
        );
      }
      for (const kind of ['partitions', 'holds', 'workers'] as const)
        await session.delete(kind, { subscription });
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
    this.ambient.admit(this.ambient.peek());
    if (writes) this.ambient.assertCanWriteApart();
    await this.ambient.gateway.ready();
    return this.ambient.gateway.backend.control;
  }
}
