import { ConcurrencyError, quote } from '../../../domain/errors.js';
import { Save } from '../../mapping/save.js';
import type { Session, StoreTransaction } from '../../stores/port.js';
import type { EventRow, IdempotencyKeyRow } from '../../stores/records.js';
import { andThen, type Awaitable } from '../../support/async.js';
import { SerializationError, UniqueViolationError } from '../../support/errors.js';
import type { Changes } from '../../transaction/database/changes.js';

/** Rows that are written only as their transaction commits, after its aggregates. */
export interface LastWrites {
  /** Whether there is anything to write. */
  readonly isDue: boolean;
  /** Writes those of all the units that share a commit, these among them. It may run again. */
  write(session: Session, all: readonly LastWrites[]): Promise<void>;
  written(): void;
}

/** What one unit has to write at one moment. */
export class UnitChanges implements Changes {
  constructor(
    readonly locks: readonly string[],
    readonly events: readonly EventRow[],
    private readonly rows: Save | undefined,
    readonly keys: readonly IdempotencyKeyRow[],
    private readonly last: LastWrites | undefined,
    readonly written: () => void,
  ) {}

  get onlyEvents(): boolean {
    return !this.rows && this.keys.length === 0 && !this.last;
  }

  async write(tx: StoreTransaction): Promise<void> {
    // Keys first: a duplicate request should lose on its key, not on what it repeats.
    for (const key of this.keys) await insertKey(tx.session, key);
    if (this.rows) await this.rows.write(tx);
    if (this.events.length > 0) await this.#append(tx.session);
    if (this.last) await this.last.write(tx.session, [this.last]);
  }

  /** Chained by hand: SQLite answers at once, and a lone unit would feel the promises. */
  writeTogether(
    session: Session,
    all: readonly Changes[],
    optimistic: boolean,
  ): Awaitable<readonly Changes[]> {
    const units = all as readonly UnitChanges[];
    const saves: Save[] = [];
    let onlyRows = true;
    for (const { rows, keys, last } of units) {
      if (rows) saves.push(rows);
      onlyRows &&= keys.length === 0 && !last;
    }
    const writing = saves.length > 0 ? Save.writeTogether(session, saves, optimistic) : saves;
    return andThen(writing, (lost) => {
      if (onlyRows && lost.length === 0) return [];
      const leftOut = units.filter(({ rows }) => rows && lost.includes(rows));
      const rest = units.filter((unit) => !leftOut.includes(unit));
      return UnitChanges.#writeOthers(session, rest).then(() => leftOut);
    });
  }

  static async #writeOthers(session: Session, units: readonly UnitChanges[]): Promise<void> {
    const keys = units.flatMap(({ keys }) => keys);
    if (keys.length > 0) await session.insert('idempotencyKeys', keys);
    const lasts = units.flatMap(({ last }) => last ?? []);
    await lasts[0]?.write(session, lasts);
  }

  async #append(session: Session): Promise<void> {
    for (let tries = 0; ; tries++) {
      const conflict = await session.append(this.events);
      if (!conflict) return;
      const { aggregateType, aggregateId, version } = conflict.event;
      const healed =
        tries < this.locks.length && (await this.rows?.overtake(session.tables, conflict));
      if (!healed)
        throw new ConcurrencyError(aggregateType, aggregateId, version - 1, conflict.actualVersion);
      for (const { id, ...event } of this.events)
        await session.delete('events', {
          aggregateType: event.aggregateType,
          aggregateId: event.aggregateId,
          id,
        });
    }
  }
}

/** A lost race like any other, so that `retry` covers it when the key belongs to a joined unit. */
async function insertKey(session: Session, row: IdempotencyKeyRow): Promise<void> {
  try {
    await session.insert('idempotencyKeys', [row]);
  } catch (cause) {
    if (!(cause instanceof UniqueViolationError)) throw cause;
    throw new SerializationError(
      `Another transaction committed the idempotencyKey ${quote(row.key)} first. ` +
        'Repeat the unit to get its result.',
      { cause },
    );
  }
}
