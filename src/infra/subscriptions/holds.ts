import type { Failure, Result } from '../delivery/attempts.js';
import type { Acknowledge } from '../delivery/in-unit.js';
import { holdOn, tagError } from '../delivery/notes.js';
import { setbackOf, storeError } from '../delivery/parking.js';
import { Filter } from '../log/filter.js';
import type { EventRow, HoldRow } from '../stores/records.js';
import { ignore } from '../support/async.js';
import type { Filters } from './filters.js';
import { type Attempt, makeAttempt } from './invoke.js';
import { type Hold, holdOf, type Item, type Partition, streamOf } from './partition.js';
import type { Runtime } from './runtime.js';

const LATE_WAIT_MS = 200;
const MAX_REMEMBERED = 100_000;

/**
 * Sets an aggregate aside when one of its events fails, and works off what it is owed. A late event
 * gets a hold of its own instead, because the versions behind it may have been handled.
 */
export class Holds {
  /** @param enqueue Puts an item in its lane. */
  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
    private readonly enqueue: (item: Item) => void,
  ) {}

  /** Takes in a stored hold. Late ones must come in the order of the log. */
  add(partition: Partition, hold: Hold, delay: number | undefined): void {
    const stream = streamOf(hold.row);
    if (this.#isLate(hold)) {
      const queue = partition.late.get(stream) ?? [];
      partition.late.set(stream, queue);
      if (queue.push(hold) > 1) return;
    } else {
      partition.holds.set(stream, hold);
    }
    if (delay !== undefined) this.schedule(partition, hold, delay);
  }

  schedule(partition: Partition, hold: Hold, delay: number): void {
    if (partition.state === 'working')
      hold.timer = setTimeout(() => this.#start(partition, hold), delay);
  }

  /** Starts the retries whose time has come by the database's clock, whatever their timers say. */
  startDue(now: number): void {
    for (const partition of this.runtime.working)
      for (const hold of [...partition.firstHolds()])
        if (hold.timer && (hold.row.retryAt ?? Infinity) <= now) this.#start(partition, hold);
  }

  /** Puts an event behind the late ones of its aggregate that are waiting. */
  async queueBehindLate({ partition, row, acknowledge }: Attempt): Promise<Result> {
    const queue = partition.late.get(streamOf(row));
    if (queue?.some(({ through }) => through === row.position)) return 'handled';
    const stored = holdOn(this.#nameFor(partition, row), row);
    const committed = await this.runtime.atomically(async (session) => {
      await acknowledge?.(session);
      return this.runtime.progress.changeHold(session, partition, [undefined, stored], row);
    });
    committed();
    this.add(partition, holdOf(stored, stored.position), 0);
    return 'handled';
  }

  /** Delivers what a hold owes, in order, until it is clear or fails again. */
  async workOff(partition: Partition, hold: Hold): Promise<void> {
    const { runtime } = this;
    const { settings, progress, crashGuard } = runtime;
    // Late events go first. The main flow would also bring again those that the hold had delivered.
    const early = partition.safe < partition.frontier || partition.late.has(streamOf(hold.row));
    if (early && !this.#isLate(hold)) {
      this.schedule(partition, hold, LATE_WAIT_MS);
      return;
    }
    while (partition.state === 'working') {
      const reading = { checkedAt: performance.now() };
      const row = await this.#nextOwed(partition, hold);
      if (!row) return this.#clear(partition, hold);
      const position = row.position as number;
      const next = { ...hold.row, version: row.version + 1, position, attempts: 0, retryAt: 1 };
      let committed = ignore;
      const advance: Acknowledge = async (session) => {
        committed = await progress.changeHold(session, partition, [hold.row, next], row);
      };
      if (runtime.filter.takes(row.type)) {
        const acknowledge = settings.transactional ? advance : undefined;
        const attempt = {
          partition,
          row,
          reading,
          number: hold.row.attempts + 1,
          retried: true,
          acknowledge,
        };
        const guarded = hold.inherited === true || crashGuard.suspects(row.id);
        const result = await makeAttempt(runtime, this.filters, attempt, guarded);
        if (result === 'abandoned') return;
        hold.inherited = false;
        if (result !== 'handled') return this.setAside(attempt, result, hold);
        if (!acknowledge) await runtime.atomically(advance);
      } else {
        await runtime.atomically(async (session) => {
          await advance(session);
          // The filter that takes it has passed it, and counted on this hold.
          if (position <= partition.through(row.type))
            await session.insert('holds', [this.#lateHoldOn(row)]);
        });
      }
      committed();
      hold.row = next;
      await runtime.pacer.restIfDue();
    }
  }

  async setAside(attempt: Attempt, failure: Failure, existing?: Hold): Promise<void> {
    const { runtime } = this;
    const { settings, progress, troubles } = runtime;
    const { partition, row, acknowledge } = attempt;
    const { error, costs } = failure;
    const { attempts, delay } = setbackOf(settings, troubles, attempt.number - 1, failure);
    if (costs !== 'nothing') runtime.report(error, runtime.tryRead(row));

    const name = existing?.row.subscription ?? this.#nameFor(partition, row);
    const code = runtime.shared.catalog.fingerprint(row.aggregateType);
    const [stored, committed] = await storeError(error, (text) =>
      runtime.atomically(async (session) => {
        const after: HoldRow = {
          ...holdOn(name, row),
          attempts,
          retryAt: delay === undefined ? null : (await session.now()) + delay,
          error: costs === 'attempt' ? tagError(text, code) : text,
        };
        if (!existing) await acknowledge?.(session);
        const change = [existing?.row, after] as const;
        return [after, await progress.changeHold(session, partition, change, row)] as const;
      }),
    );
    committed();
    if (existing) {
      Object.assign(existing, holdOf(stored, existing.through));
      if (delay !== undefined) this.schedule(partition, existing, delay);
    } else {
      this.add(partition, holdOf(stored, stored.position), delay);
    }
    if (delay === undefined) this.#announceParked(stored, error);
  }

  #start(partition: Partition, hold: Hold): void {
    clearTimeout(hold.timer);
    hold.timer = undefined;
    this.enqueue({ partition, hold });
  }

  #announceParked(row: HoldRow, error: unknown): void {
    const { manager, settings, parkedHere } = this.runtime;
    const { eventId, aggregateType, aggregateId, version, attempts } = row;
    if (parkedHere.size >= MAX_REMEMBERED) parkedHere.clear();
    parkedHere.add(eventId);
    const event = { eventId, aggregateType, aggregateId, version };
    manager.reporter.emit('parked', { subscription: settings.name, ...event, attempts, error });
  }

  async #nextOwed(partition: Partition, { row, through }: Hold): Promise<EventRow | undefined> {
    const { filter, control } = this.runtime;
    const owed = {
      aggregateType: row.aggregateType,
      aggregateId: row.aggregateId,
      version: { gt: row.version - 1 },
      position: { lte: through },
      ...(partition.filterProgress ? Filter.union(this.filters.history.filters) : filter).where,
    };
    return (await control.select('events', owed, { orderBy: 'version', limit: 1 }))[0];
  }

  async #clear(partition: Partition, hold: Hold): Promise<void> {
    const { runtime } = this;
    const stream = streamOf(hold.row);
    const committed = await runtime.atomically((session) =>
      runtime.progress.changeHold(session, partition, [hold.row, undefined]),
    );
    committed();
    if (!this.#isLate(hold)) {
      partition.holds.delete(stream);
      return;
    }
    const queue = partition.late.get(stream) ?? [];
    queue.shift();
    if (!queue[0]) partition.late.delete(stream);
    else if (queue[0].row.retryAt !== null) this.schedule(partition, queue[0], 0);
  }

  #isLate({ row }: Hold): boolean {
    return row.subscription !== this.runtime.settings.name;
  }

  #nameFor({ frontier }: Partition, row: EventRow): string {
    const late = (row.position as number) <= frontier;
    return late ? this.#lateHoldOn(row).subscription : this.runtime.settings.name;
  }

  #lateHoldOn(row: EventRow): HoldRow {
    return holdOn(this.filters.history.notes.late(row.position as number), row);
  }
}
