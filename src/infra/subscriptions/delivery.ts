import { inspect } from 'node:util';
import { andFinally, type Awaitable, isPromise, pause } from '../support/async.js';
import type { Session } from '../stores/port.js';
import type { EventRow, HoldRow } from '../stores/records.js';
import { type Failure, MAX_OUTAGE_WAIT_MS, persist, type Result, tryOnce } from './attempt.js';
import type { Acknowledge } from './invoke.js';
import { type Hold, type Item, type Partition, streamOf } from './partition.js';
import { Fenced } from './progress.js';
import type { Runtime } from './runtime.js';

const MAX_ERROR_LENGTH = 8000;

/** Gets events to the handler, and sets an aggregate aside when one of its events fails. */
export class Delivery {
  /** @param enqueue Puts an item in its lane. */
  constructor(
    private readonly runtime: Runtime,
    private readonly enqueue: (item: Item) => void,
  ) {}

  /** Never throws. */
  run({ partition, row, hold }: Item, now: number): Awaitable<void> {
    if (partition.state !== 'working') return;
    const held = row && partition.holds.size > 0 ? partition.holds.get(streamOf(row)) : undefined;
    if (row && held) {
      held.through = Math.max(held.through, row.position as number);
      partition.open.delete(row);
      return;
    }
    partition.running++;
    return andFinally(
      () =>
        row
          ? this.#deliver(partition, row, now)
          : this.#guard(partition, this.#workOff(partition, hold)),
      () => {
        if (--partition.running === 0 && partition.state !== 'working') this.runtime.chores.ring();
      },
    );
  }

  schedule(partition: Partition, hold: Hold, delay: number): void {
    if (partition.state === 'working')
      hold.timer = setTimeout(this.enqueue, delay, { partition, hold });
  }

  #deliver(partition: Partition, row: EventRow, now: number): Awaitable<void> {
    const { settings, progress, lease } = this.runtime;
    const position = row.position as number;
    const acknowledge = settings.transactional
      ? (session: Session) => progress.pass(session, partition, position)
      : undefined;
    const conclude = (result: Result): Awaitable<void> => {
      if (result !== 'handled')
        return this.#guard(partition, this.#recover(partition, row, result, acknowledge));
      partition.open.delete(row);
      if (acknowledge) partition.saved = Math.max(partition.saved, position);
    };
    if (!lease.isValid(now))
      return this.#guard(partition, this.#recover(partition, row, undefined, acknowledge));
    const result = tryOnce(this.runtime, row, 1, acknowledge);
    return isPromise(result) ? result.then(conclude) : conclude(result);
  }

  async #recover(
    partition: Partition,
    row: EventRow,
    first: Result | undefined,
    acknowledge: Acknowledge | undefined,
  ): Promise<void> {
    const result = await persist(this.runtime, partition, row, 1, acknowledge, first);
    if (result === 'abandoned') return;
    if (result !== 'handled') await this.#setAside(partition, row, undefined, result, acknowledge);
    partition.open.delete(row);
  }

  /** Delivers what a hold owes, in order, until it is clear or fails again. */
  async #workOff(partition: Partition, hold: Hold): Promise<void> {
    const { settings, progress, pacer, control } = this.runtime;
    const { aggregateType, aggregateId } = hold.row;
    while (partition.state === 'working') {
      const owed = {
        aggregateType,
        aggregateId,
        version: { gt: hold.row.version - 1 },
        position: { lte: hold.through },
      };
      const [row] = await control.select(
        'events',
        { ...owed, ...this.runtime.typeFilter() },
        { orderBy: 'version', limit: 1 },
      );
      if (!row) {
        await this.runtime.atomically((session) =>
          progress.changeHold(session, partition, hold.row, undefined),
        );
        partition.holds.delete(streamOf(hold.row));
        return;
      }
      const next = {
        ...hold.row,
        version: row.version + 1,
        position: row.position as number,
        attempts: 0,
        retryAt: 1,
        error: null,
      };
      const advance: Acknowledge = (session) =>
        progress.changeHold(session, partition, hold.row, next);
      const result = await persist(
        this.runtime,
        partition,
        row,
        hold.row.attempts + 1,
        settings.transactional ? advance : undefined,
      );
      if (result === 'abandoned') return;
      if (result !== 'handled') return this.#setAside(partition, row, hold, result, undefined);
      if (!settings.transactional) await this.runtime.atomically(advance);
      hold.row = next;
      await pacer.restIfDue();
    }
  }

  async #setAside(
    partition: Partition,
    row: EventRow,
    existing: Hold | undefined,
    failure: Failure,
    acknowledge: Acknowledge | undefined,
  ): Promise<void> {
    const { ambient, settings, progress } = this.runtime;
    const { error, event } = failure;
    const { aggregateType, aggregateId, version, id: eventId } = row;
    const subscription = settings.name;
    const position = row.position as number;
    const attempts = (existing?.row.attempts ?? 0) + 1;
    // An event that cannot be decoded will not get better by waiting.
    const delay = event && attempts < settings.attempts ? this.#delay(attempts) : undefined;
    ambient.reporter.error(error, { source: 'subscription', subscription, event });

    const stored = await this.runtime.atomically(async (session) => {
      const retryAt = delay === undefined ? null : (await session.now()) + delay;
      const after: HoldRow = {
        subscription,
        aggregateType,
        aggregateId,
        version,
        position,
        eventId,
        attempts,
        retryAt,
        partition: partition.id,
        eventType: row.type,
        error: describe(error),
      };
      await acknowledge?.(session);
      await progress.changeHold(session, partition, existing?.row, after);
      return after;
    });
    const hold = Object.assign(existing ?? { through: position }, { row: stored });
    partition.holds.set(streamOf(row), hold);
    if (delay !== undefined) this.schedule(partition, hold, delay);
    else
      ambient.reporter.emit('parked', {
        subscription,
        eventId,
        aggregateType,
        aggregateId,
        version,
        attempts,
        error,
      });
  }

  #delay(failedAttempts: number): number {
    try {
      return this.runtime.settings.delay(failedAttempts);
    } catch (error) {
      this.runtime.trouble('delay', error);
      return MAX_OUTAGE_WAIT_MS;
    }
  }

  /** When bookkeeping fails, what is in memory is dropped, and read again from the database. */
  async #guard(partition: Partition, work: Promise<void>): Promise<void> {
    try {
      await work;
      this.runtime.recovered('handler');
      this.runtime.recovered('bookkeeping');
    } catch (error) {
      partition.stop('gone');
      if (error instanceof Fenced) return;
      this.runtime.trouble('bookkeeping', error);
      await pause(MAX_OUTAGE_WAIT_MS, this.runtime.stopping.signal);
    } finally {
      this.runtime.moved.ring();
    }
  }
}

/** As text that every store can hold. */
function describe(error: unknown): string {
  let text: string;
  try {
    text = inspect(error, { depth: 3 });
  } catch {
    text = 'The handler threw a value that cannot be shown.';
  }
  return text.slice(0, MAX_ERROR_LENGTH).replace(/[\0\p{Surrogate}]/gu, '\uFFFD');
}
