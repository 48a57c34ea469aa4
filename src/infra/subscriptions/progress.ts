import type { Session } from '../stores/port.js';
import type { HoldRow } from '../stores/records.js';
import type { Partition } from './partition.js';

/** The partition is no longer this process's, or the database knows more than it does. */
export class Fenced extends Error {
  override readonly name = 'Fenced';

  constructor() {
    super('Another process has taken over this event, so its handler was rolled back here.');
  }
}

/** A subscription's writes of progress. Each is refused unless its partition's owner makes it. */
export class Progress {
  constructor(private readonly subscription: string) {}

  /** Moves past one event, which must not be behind the stored position already. */
  async pass(session: Session, partition: Partition, position: number): Promise<void> {
    if ((await this.#advance(session, [partition], position)) === 0) throw new Fenced();
  }

  async save(session: Session, partitions: readonly Partition[], position: number): Promise<void> {
    const behind = partitions.filter((partition) => partition.saved < position);
    if (behind.length === 0) return;
    await this.#advance(session, behind, position);
    for (const partition of behind) partition.saved = Math.max(partition.saved, position);
  }

  /** Replaces a hold. Either side may be absent; `before` must be what is stored. */
  async changeHold(
    session: Session,
    partition: Partition,
    before: HoldRow | undefined,
    after: HoldRow | undefined,
  ): Promise<void> {
    const { owner } = partition;
    const own = { subscription: this.subscription, partition: partition.id, owner };
    // Locks the partition's row, so that a takeover comes wholly before or after this.
    if ((await session.update('partitions', own, { owner })) === 0) throw new Fenced();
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

  async #advance(
    session: Session,
    partitions: readonly Partition[],
    position: number,
  ): Promise<number> {
    return session.update(
      'partitions',
      {
        subscription: this.subscription,
        partition: { in: partitions.map(({ id }) => id) },
        owner: (partitions[0] as Partition).owner,
        position: { lte: position - 1 },
      },
      { position },
    );
  }
}
