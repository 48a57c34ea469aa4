import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { Notes, unlessTaken } from '../delivery/notes.js';
import { Filter, LOOK_BACK_MS } from '../log/filter.js';
import { type Beginning, type Coverage, FilterHistory } from '../log/filter-history.js';
import { REAL_PARTITIONS } from '../log/projection-rows.js';
import { lockPruning } from '../log/pruned.js';
import type { Session } from '../stores/port.js';
import type { PartitionRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { Partition } from './partition.js';
import { partitionsAt, type Registration } from './registration.js';
import type { Runtime } from './runtime.js';

/** Keeps this process's filter in the subscription's history of filters. */
export class Filters {
  #history: FilterHistory | undefined;
  readonly #subscribedAt = Date.now();

  constructor(
    private readonly runtime: Runtime,
    private readonly registration: Registration,
  ) {}

  get isRead(): boolean {
    return this.#history !== undefined;
  }

  /** As last read. It is there from when the process has joined. */
  get history(): FilterHistory {
    return this.#history as FilterHistory;
  }

  /** Comes before the process joins, so that the others can tell what it takes. */
  async announce(): Promise<void> {
    const { control, filter } = this.runtime;
    const history = await this.refresh();
    if (!history.has(filter)) return;
    const note = { subscription: history.notes.filters, aggregateId: filter.id };
    await control.update('holds', note, { retryAt: await control.now() });
  }

  /** Reads the history, and adds to it if there is more than one filter. */
  async refresh(): Promise<FilterHistory> {
    const { filter } = this.runtime;
    let history = await this.read();
    const several = history.entries.length > 0 || history.base.id !== filter.id;
    if (several && this.#isOwnVersion(history)) {
      for (const each of [history.base, filter]) {
        if (history.has(each)) continue;
        await this.#add(history, each);
        history = await this.read();
      }
    }
    this.runtime.storedVersion = history.projection?.version;
    return (this.#history = history);
  }

  /** The partitions' rows, and those of the filters in `history`. */
  async positions(ids?: readonly number[], history = this.history): Promise<PartitionRow[]> {
    const { control, settings } = this.runtime;
    return control.select('partitions', {
      subscription: { in: [settings.name, ...history.progressNames] },
      partition: ids ? { in: ids } : REAL_PARTITIONS,
    });
  }

  /** The partitions that `me` owns among these, each set to go on from its earliest type. */
  async open(me: string, ids: readonly number[]): Promise<Partition[]> {
    const { filter, settings, inLogOrder, log } = this.runtime;
    // First, so that the timeline reaches as far as the stored progress does.
    await log.head();
    const { timeline } = log;
    const history = await this.refresh();
    // A version that is raised after this read takes the partitions away again.
    if (!this.#isOwnVersion(history)) return [];
    const rows = await this.positions(ids, history);
    const mine = rows
      .filter(({ subscription, owner }) => subscription === settings.name && owner === me)
      .map(({ partition }) => partition);
    const coverages = history.coverage(rows.filter(({ partition }) => mine.includes(partition)));
    const progress = history.has(filter) ? history.notes.progressOf(filter.id) : undefined;
    if (progress) {
      const stillMine = await this.runtime.atomically(async (session) => {
        // Fenced: after a takeover, these writes would stop the new owner from moving its filter's
        // position, and the base would be thought to have passed what it never saw.
        const partition = { in: mine };
        const own = { subscription: settings.name, partition, owner: me };
        if ((await session.update('partitions', own, { owner: me })) < mine.length) return false;
        await storePositions(session, history, rows, coverages);
        await session.update('partitions', { subscription: progress, partition }, { owner: me });
        return true;
      });
      if (!stillMine) return [];
    }
    return [...coverages].map(([id, coverage]) => {
      const start = Math.min(...history.typesOf(filter).map((type) => coverage.through(type)));
      const stored = progress ? (coverage.positions.get(filter.id) ?? 0) : coverage.frontier;
      return new Partition(id, me, timeline, start, stored, coverage, progress, inLogOrder);
    });
  }

  /**
   * Whether a partition is being moved without a position for its filter, though that is no longer
   * the base: a process of release 1 makes its own types the base when it starts.
   */
  isMisattributed({ filterProgress }: Partition): boolean {
    return !filterProgress && this.history.base.id !== this.runtime.filter.id;
  }

  async attribute({ id, saved }: Partition): Promise<void> {
    const { control, filter } = this.runtime;
    const subscription = this.history.notes.progressOf(filter.id);
    const behind = { subscription, partition: id, position: { lte: saved } };
    await control.update('partitions', behind, { position: saved });
  }

  /** Part of a replay: the filters in `kept` start at the beginning, and all other notes go. */
  async rewind(
    session: Session,
    history: FilterHistory,
    kept: FilterHistory['entries'],
  ): Promise<void> {
    const { prefix, filters } = history.notes;
    const noted = { subscription: { startsWith: prefix } };
    await session.update('partitions', noted, { position: 0, owner: null });
    // All but a projection's own, on which other processes may be waiting.
    await session.delete('holds', { subscription: { startsWith: prefix, notIn: [filters] } });
    await session.delete('holds', { subscription: filters, aggregateType: '' });
    await session.insert(
      'holds',
      kept.map(({ filter, usedAt }) => history.noteFor(filter, { starts: [] }, usedAt)),
    );
  }

  /** Throws if the name belongs to the other kind. */
  async read(): Promise<FilterHistory> {
    const { control, settings } = this.runtime;
    const [row] = await control.select('subscriptions', { name: settings.name });
    if (!row) {
      // It was deleted while this process was silent.
      await this.registration.store();
      return this.read();
    }
    const notes = await control.select('holds', { subscription: new Notes(row).filters });
    const history = new FilterHistory(row, notes);
    if (!history.projection !== !settings.projection) throw otherKind(this.runtime);
    return history;
  }

  #isOwnVersion({ projection }: FilterHistory): boolean {
    return projection?.version === this.runtime.settings.projection?.version;
  }

  async #add(history: FilterHistory, filter: Filter): Promise<void> {
    const { control, settings } = this.runtime;
    const subscription = history.notes.progressOf(filter.id);
    const rows = await control.select(
      'partitions',
      { subscription: settings.name, partition: REAL_PARTITIONS },
      { orderBy: 'partition' },
    );
    const starts = rows.map(({ position }) => position);
    const beginning = filter === history.base ? { starts } : await this.#beginning(history, starts);
    await unlessTaken(() => control.insert('partitions', partitionsAt(subscription, 0)));
    await unlessTaken(() => control.insert('holds', [history.noteFor(filter, beginning, 0)]));
    await lockPruning(control);
    if (!history.projection || filter === history.base) return;
    const added = filter.types?.filter((type) => !history.filters.some((each) => each.takes(type)));
    await this.runtime.tellIfPruned(new Filter(added));
  }

  async #beginning(history: FilterHistory, positions: readonly number[]): Promise<Beginning> {
    const { log, filter, shared } = this.runtime;
    // A read model has all the events of its types, or it would differ from its rebuild.
    if (history.projection) return { starts: [] };
    // Other processes have gone on since the call of `subscribe`.
    const atCall = await log.positionAt(this.#subscribedAt);
    const starts = positions.map((position) => Math.min(position, atCall));
    const taken = (type: string): boolean => history.filters.some((each) => each.takes(type));
    const renamed = (filter.types ?? []).filter(
      (type) => !taken(type) && shared.catalog.aliases(type).some(taken),
    );
    if (renamed.length === 0) return { starts };
    // Writers may have been deployed first.
    const since = Math.max(history.subscription.createdAt - 1, Date.now() - LOOK_BACK_MS);
    return { starts, renamed, renamedStart: Math.min(await log.positionAt(since), ...starts) };
  }
}

function otherKind({ kind, settings }: Runtime): InvalidArgumentError {
  const name = quote(settings.name);
  const other = kind === 'projection' ? 'subscription' : 'projection';
  return new InvalidArgumentError(
    `The name ${name} belongs to a ${other}, so this ${kind} handles nothing. Give it another ` +
      `name; or stop the ${other} everywhere, clear what it has written, and call ` +
      `uow.subscriptions.delete(${name}).`,
  );
}

/** Stores what the coverage has inferred, which cannot be inferred once the partition moves on. */
async function storePositions(
  session: Session,
  { entries, notes }: FilterHistory,
  rows: readonly PartitionRow[],
  coverages: ReadonlyMap<number, Coverage>,
): Promise<void> {
  for (const { filter } of entries) {
    const subscription = notes.progressOf(filter.id);
    const inferred = (row: PartitionRow): number =>
      coverages.get(row.partition)?.positions.get(filter.id) ?? row.position;
    const wrong = rows.filter(
      (row) => row.subscription === subscription && inferred(row) !== row.position,
    );
    for (const [position, group] of groupBy(wrong, inferred)) {
      const partition = { in: group.map((row) => row.partition) };
      await session.update('partitions', { subscription, partition }, { position });
    }
  }
}
