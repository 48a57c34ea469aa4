import { eventsAt } from '../log/pager.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { unlessMissing } from '../stores/unless-missing.js';
import { chunksOf } from '../support/chunks-of.js';
import { type Partition, type Reading, streamOf } from './partition.js';

const IDS_PER_QUERY = 500;
/** The bounds on how long an event counts as fresh, whatever the interval between polls. */
const [MIN_AGE_MS, MAX_AGE_MS] = [50, 1000];

/**
 * A subscription reads ahead, so an event may be redacted while it waits for the handler. Before one
 * that has waited for longer than a poll is handled, this looks for redactions of all that wait.
 */
export class Redactions {
  readonly #maxAge: number;
  /** For an event that was read before its redaction: the stored one, and which redaction that shows. */
  #replacements: WeakMap<EventRow, { row: EventRow; revision: string }> | undefined;

  constructor(
    private readonly session: Session,
    private readonly partitions: ReadonlyMap<number, Partition>,
    pollInterval: number,
  ) {
    this.#maxAge = Math.min(Math.max(pollInterval, MIN_AGE_MS), MAX_AGE_MS);
  }

  /** Gives something to wait for, if `row` may be out of date. */
  check(row: EventRow, reading: Reading): Promise<void> | undefined {
    if (performance.now() - reading.checkedAt <= this.#maxAge) return undefined;
    return (reading.checking ??= this.#look(row, reading).finally(() => {
      reading.checking = undefined;
    }));
  }

  current(row: EventRow): EventRow {
    return this.#replacements?.get(row)?.row ?? row;
  }

  async #look(next: EventRow, reading: Reading): Promise<void> {
    const { session } = this;
    const startedAt = performance.now();
    const any = await unlessMissing(() => session.select('redactions', {}, { limit: 1 }));
    if (any?.length) {
      const waiting = [next, ...[...this.partitions.values()].flatMap(({ open }) => [...open])];
      await this.#replace(waiting, await this.#revisionsOf(waiting));
    }
    reading.checkedAt = startedAt;
  }

  /** By stream, for those that have ever been redacted. */
  async #revisionsOf(events: readonly EventRow[]): Promise<Map<string, string>> {
    const revisions = new Map<string, string>();
    const ids = [...new Set(events.map(({ aggregateId }) => aggregateId))];
    for (const some of chunksOf(ids, IDS_PER_QUERY))
      for (const row of await this.session.select('redactions', { aggregateId: { in: some } }))
        revisions.set(streamOf(row), row.revision);
    return revisions;
  }

  async #replace(
    events: readonly EventRow[],
    revisions: ReadonlyMap<string, string>,
  ): Promise<void> {
    const replacements = (this.#replacements ??= new WeakMap());
    const outdated = events.filter(
      (row) => revisions.get(streamOf(row)) !== replacements.get(row)?.revision,
    );
    const stored = new Map<string, EventRow>();
    const positions = [...new Set(outdated.map(({ position }) => position as number))];
    for await (const page of eventsAt(this.session, positions))
      for (const row of page) stored.set(row.id, row);
    for (const old of outdated) {
      const row = stored.get(old.id) ?? this.current(old);
      replacements.set(old, { row, revision: revisions.get(streamOf(old)) as string });
    }
  }
}
