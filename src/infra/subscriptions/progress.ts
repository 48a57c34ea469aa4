import { Fenced } from '../delivery/errors.js';
import { type Landmark, stillInLog } from '../log/timeline.js';
import type { Session } from '../stores/port.js';
import type { Comparison, EventRow, HoldRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { EventItem, Partition } from './partition.js';

/**
 * A subscription's writes of progress. What a process remembers may be out of date: another may have
 * taken over, a COMMIT that seemed lost may have arrived, or the database may have gone back. So each
 * write says what it expects, and changes nothing unless all of that holds:
 *
 * - This process owns the partition.
 * - The stored position is no lower than it was, and lies before the events that are being applied.
 * - The log still has an event that was read at the new position or after it.
 * - The partition's `expectations`, which cover what was written since the position last moved.
 */
export class Progress {
  /** Whether the database has ever taken a write of this process's progress. */
  hasMoved = false;
  /** The lease under which a save has failed. It may yet arrive, even after a replay has rewound. */
  inDoubt: string | undefined;

  /** In log order, the partition of the last event that was applied. */
  #previous: Partition | undefined;

  constructor(
    private readonly subscription: string,
    private readonly inLogOrder: boolean,
  ) {}

  /**
   * Moves past events, in the transaction that applies them.
   * @param items In the order of the log.
   */
  async pass(
    session: Session,
    items: readonly Pick<EventItem, 'partition' | 'row'>[],
  ): Promise<void> {
    const last = (items.at(-1) as EventItem).row;
    const set = { position: last.position as number };
    /** By partition, the highest stored position at which none of these events has been applied. */
    const limits: number[] = [];
    for (const { partition, row } of items) limits[partition.id] ??= (row.position as number) - 1;

    await this.#checkPrevious(session, ({ id }) => id in limits);
    const isLate = ({ id, frontier }: Partition): boolean => (limits[id] as number) < frontier;
    for (const group of alike([...new Set(items.map(({ partition }) => partition))], isLate)) {
      const first = group[0] as Partition;
      // For a late event, the partition's own position is ahead, and only its filter's tells.
      if (isLate(first)) await this.#lock(session, group);
      const names = isLate(first) ? this.#namesOf(first).slice(-1) : this.#namesOf(first);
      const position = between(group, ({ id }) => limits[id] as number);
      const rows = { ...this.#rowsOf(group, names), position };
      const provided = [stillInLog(last), ...group.flatMap((each) => each.expectations)];
      const moved = await session.update('partitions', rows, set, { provided });
      if (moved < names.length * group.length) throw new Fenced();
      if (isLate(first)) await this.#advance(session, group, set.position);
    }
  }

  /** To be called once the transaction of a `pass` has committed. */
  passed(partition: Partition, position: number): void {
    if (this.inLogOrder) this.#previous = partition;
    this.#stored(partition, position);
  }

  /**
   * Moves past events that are finished or of no interest. Partitions for which that is refused are
   * given up, to be read again.
   * @param landmark By default, the end of the log as they know it.
   */
  async save(
    session: Session,
    partitions: readonly Partition[],
    position: number,
    landmark?: Landmark,
  ): Promise<void> {
    for (const group of alike(partitions.filter(({ saved }) => saved < position))) {
      const { timeline, owner } = group[0] as Partition;
      const names = this.#namesOf(group[0] as Partition);
      const rows = { ...this.#rowsOf(group), position: between(group, () => position) };
      const revision = revisionOf(group);
      const provided = [
        stillInLog(landmark ?? (timeline.end as Landmark)),
        ...group.flatMap((each) => each.expectations),
      ];
      let moved: number;
      try {
        moved = await session.update('partitions', rows, { position }, { provided });
      } catch (error) {
        this.inDoubt = owner;
        throw error;
      }
      // A row that was further already has not moved either.
      const all = moved === names.length * group.length;
      const arrived = all ? group : await this.#arrived(session, group, position);
      for (const partition of group) {
        if (arrived.includes(partition)) this.#stored(partition, position);
        // Unless this process has just changed a hold that the write expected.
        else if (revisionOf(group) === revision) partition.distrust();
      }
    }
  }

  /**
   * Replaces a hold. Either side may be absent; `before` must be what is stored.
   * @param event The one that the change is about, if there is one.
   * @returns What to call once the transaction has committed.
   */
  async changeHold(
    session: Session,
    partition: Partition,
    [before, after]: readonly [HoldRow | undefined, HoldRow | undefined],
    event?: EventRow,
  ): Promise<() => void> {
    const { subscription, aggregateType, aggregateId, ...rest } = (after ?? before) as HoldRow;
    const key = { subscription, aggregateType, aggregateId };
    await this.#checkPrevious(session, (other) => other === partition);
    if (!before || !after) partition.withdrawExpectation(key);
    // What a hold has delivered must never come again from the main flow.
    const { position, landmark } = partition.proven;
    const landmarks = [event, position > partition.saved ? landmark : undefined];
    await this.#lock(
      session,
      [partition],
      landmarks.filter((each) => each !== undefined),
    );
    if (position > partition.saved) await this.#advance(session, [partition], position);
    if (!after && (await this.#isAhead(session, partition))) throw new Fenced();

    if (!before) {
      if ((await session.count('holds', key)) > 0) throw new Fenced();
      await session.insert('holds', [after as HoldRow]);
    } else {
      const stored = { ...key, version: before.version, attempts: before.attempts };
      const changed = await (after
        ? session.update('holds', stored, rest)
        : session.delete('holds', stored));
      if (changed === 0) throw new Fenced();
    }
    return () => {
      this.passed(partition, position);
      if (before?.version !== after?.version) partition.expectHold(key, after?.version);
    };
  }

  #stored(partition: Partition, position: number): void {
    this.hasMoved ||= position > partition.saved;
    partition.storedAt(position);
  }

  /** In log order, an event must not be applied if the database has forgotten the one before it. */
  async #checkPrevious(
    session: Session,
    isInWrite: (partition: Partition) => boolean,
  ): Promise<void> {
    const previous = this.#previous;
    if (previous && previous.state !== 'gone' && !isInWrite(previous))
      await this.#lock(session, [previous]);
  }

  /** So that a takeover comes wholly before or after the transaction. */
  async #lock(
    session: Session,
    partitions: readonly Partition[],
    landmarks: readonly Landmark[] = [],
  ): Promise<void> {
    for (;;) {
      const revision = revisionOf(partitions);
      const own = { ...this.#rowsOf(partitions), position: between(partitions) };
      const provided = [
        ...landmarks.map(stillInLog),
        ...partitions.flatMap((each) => each.expectations),
      ];
      const locked = await session.update('partitions', own, { owner: own.owner }, { provided });
      if (locked === own.subscription.in.length * partitions.length) return;
      // Another of this process's handlers may have cleared a hold that was expected.
      if (revisionOf(partitions) === revision) throw new Fenced();
    }
  }

  /** Whether a COMMIT that seemed to fail has moved it on, maybe past events that a hold now owes. */
  async #isAhead(session: Session, partition: Partition): Promise<boolean> {
    const row = this.#rowsOf([partition], this.#namesOf(partition).slice(-1));
    const position = { gt: Math.max(partition.safe, partition.saved) };
    return (await session.count('partitions', { ...row, position })) > 0;
  }

  /** For rows that the transaction has locked. */
  async #advance(
    session: Session,
    partitions: readonly Partition[],
    position: number,
  ): Promise<void> {
    const behind = { ...this.#rowsOf(partitions), position: { lte: position - 1 } };
    await session.update('partitions', behind, { position });
  }

  /** Those that are this process's, and are stored at `position` or beyond. */
  async #arrived(
    session: Session,
    partitions: readonly Partition[],
    position: number,
  ): Promise<Partition[]> {
    const names = this.#namesOf(partitions[0] as Partition);
    const where = { ...this.#rowsOf(partitions), position: { gt: position - 1 } };
    const rows = groupBy(await session.select('partitions', where), (row) => row.partition);
    return partitions.filter(({ id }) => rows.get(id)?.length === names.length);
  }

  #rowsOf(partitions: readonly Partition[], names = this.#namesOf(partitions[0] as Partition)) {
    const partition = { in: partitions.map(({ id }) => id) };
    return { subscription: { in: names }, partition, owner: (partitions[0] as Partition).owner };
  }

  /** One statement moves them all, so that a partition's position says whose filter it was passed by. */
  #namesOf({ filterProgress }: Partition): string[] {
    return filterProgress ? [this.subscription, filterProgress] : [this.subscription];
  }
}

/** Groups that one statement can move. */
function alike(
  partitions: readonly Partition[],
  further?: (partition: Partition) => boolean,
): Iterable<Partition[]> {
  if (partitions.length === 1) return [[...partitions]];
  const kindOf = (each: Partition): string =>
    [each.owner, each.filterProgress, further?.(each)].join();
  return groupBy(partitions, kindOf).values();
}

function revisionOf(partitions: readonly Partition[]): number {
  return partitions.reduce((sum, { revision }) => sum + revision, 0);
}

/** The condition that each one's position is from its last stored one up to its limit, if it has one. */
function between(
  partitions: readonly Partition[],
  limitOf?: (partition: Partition) => number,
): Comparison<number> {
  const byPartition = (valueOf: (partition: Partition) => number): number | number[] => {
    const first = valueOf(partitions[0] as Partition);
    if (partitions.every((each) => valueOf(each) === first)) return first;
    const values: number[] = [];
    for (const each of partitions) values[each.id] = valueOf(each);
    return values;
  };
  const [low, high] = [byPartition(({ stored }) => stored - 1), limitOf && byPartition(limitOf)];
  return {
    ...(Array.isArray(low) ? { gtByPartition: low } : { gt: low }),
    ...(Array.isArray(high) ? { lteByPartition: high } : high !== undefined && { lte: high }),
  };
}
