import { Fenced } from '../delivery/errors.js';
import type { Session } from '../stores/port.js';
import type { HoldRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { Partition } from './partition.js';

/** A subscription's writes of progress. Each is refused unless its partition's owner makes it. */
export class Progress {
  constructor(private readonly subscription: string) {}

  /** Moves past one event, which must not be behind the stored position already. */
  async pass(session: Session, partition: Partition, position: number): Promise<void> {
    // A late event moves its filter's position only.
    const late = position <= partition.frontier;
    if (late) await this.#lock(session, partition);
    const moved = await this.#advance(session, [partition], position);
    if (moved < (late ? 1 : this.#namesOf(partition).length)) throw new Fenced();
  }

  async save(session: Session, partitions: readonly Partition[], position: number): Promise<void> {
    const behind = partitions.filter((partition) => partition.saved < position);
    const groups = groupBy(behind, (each) => `${each.owner} ${each.filterProgress ?? ''}`);
    for (const group of groups.values()) await this.#advance(session, group, position);
    for (const partition of behind) partition.saved = Math.max(partition.saved, position);
  }

  /** Replaces a hold. Either side may be absent; `before` must be what is stored. */
  async changeHold(
    session: Session,
    partition: Partition,
    before: HoldRow | undefined,
    after: HoldRow | undefined,
  ): Promise<void> {
    await this.#lock(session, partition);
    // What a hold has delivered must never come again from the main flow.
    await this.#advance(session, [partition], partition.safe);
    const { subscription, aggregateType, aggregateId, ...rest } = (after ?? before) as HoldRow;
    const key = { subscription, aggregateType, aggregateId };
    if (!before) {
      if ((await session.count('holds', key)) > 0) throw new Fenced();
      await session.insert('holds', [after as HoldRow]);
      return;
    }
    const stored = { ...key, version: before.version, attempts: before.attempts };
    const changed = await (after
      ? session.update('holds', stored, rest)
      : session.delete('holds', stored));
    if (changed === 0) throw new Fenced();
  }

  /** So that a takeover comes wholly before or after the transaction. */
  async #lock(session: Session, partition: Partition): Promise<void> {
    const { id, owner } = partition;
    const names = this.#namesOf(partition);
    const own = { subscription: { in: names }, partition: id, owner };
    if ((await session.update('partitions', own, { owner })) < names.length) throw new Fenced();
  }

  /** One statement moves them all, so that a partition's position says whose filter it was passed by. */
  #namesOf({ filterProgress }: Partition): string[] {
    return filterProgress ? [this.subscription, filterProgress] : [this.subscription];
  }

  async #advance(
    session: Session,
    partitions: readonly Partition[],
    position: number,
  ): Promise<number> {
    return session.update(
      'partitions',
      {
        subscription: { in: this.#namesOf(partitions[0] as Partition) },
        partition: { in: partitions.map(({ id }) => id) },
        owner: (partitions[0] as Partition).owner,
        position: { lte: position - 1 },
      },
      { position },
    );
  }
}
