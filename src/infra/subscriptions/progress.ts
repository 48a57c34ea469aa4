import { Fenced } from '../delivery/errors.js';
import type { Session } from '../stores/port.js';
import type { HoldRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { Partition } from './partition.js';

/** A subscription's writes of progress. Each is refused unless its partition's owner makes it. */
export class Progress {
  constructor(private readonly subscription: string) {}

  /** Moves past an event, which must not be behind the stored position of any of them already. */
  async pass(session: Session, partitions: readonly Partition[], position: number): Promise<void> {
    for (const group of alike(partitions)) {
      // A late event moves its filter's position only.
      const late = group.filter(({ frontier }) => position <= frontier);
      if (late.length > 0) await this.#lock(session, late);
      const rows = group.length * this.#namesOf(group[0] as Partition).length - late.length;
      if ((await this.#advance(session, group, position)) < Math.max(rows, group.length))
        throw new Fenced();
    }
  }

  async save(session: Session, partitions: readonly Partition[], position: number): Promise<void> {
    const behind = partitions.filter((partition) => partition.saved < position);
    for (const group of alike(behind)) await this.#advance(session, group, position);
    for (const partition of behind) partition.saved = Math.max(partition.saved, position);
  }

  /** Replaces a hold. Either side may be absent; `before` must be what is stored. */
  async changeHold(
    session: Session,
    partition: Partition,
    before: HoldRow | undefined,
    after: HoldRow | undefined,
  ): Promise<void> {
    await this.#lock(session, [partition]);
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
  async #lock(session: Session, partitions: readonly Partition[]): Promise<void> {
    const own = this.#rowsOf(partitions);
    const locked = await session.update('partitions', own, { owner: own.owner });
    if (locked < own.subscription.in.length * partitions.length) throw new Fenced();
  }

  #rowsOf(partitions: readonly Partition[]) {
    const first = partitions[0] as Partition;
    const partition = { in: partitions.map(({ id }) => id) };
    return { subscription: { in: this.#namesOf(first) }, partition, owner: first.owner };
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
    const behind = { ...this.#rowsOf(partitions), position: { lte: position - 1 } };
    return session.update('partitions', behind, { position });
  }
}

/** Groups that one statement can move. */
function alike(partitions: readonly Partition[]): Iterable<Partition[]> {
  return groupBy(partitions, (each) => `${each.owner} ${each.filterProgress ?? ''}`).values();
}
