import { ConcurrencyError, quote } from '../../../domain/errors.js';
import { Save } from '../../mapping/save.js';
import type { Session, StoreTransaction } from '../../stores/port.js';
import type { EventRow, IdempotencyKeyRow } from '../../stores/records.js';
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
    private readonly keys: readonly IdempotencyKeyRow[],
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

  async writeTogether(session: Session, all: readonly Changes[]): Promise<readonly Changes[]> {
    const units = all as readonly UnitChanges[];
    const saves = units.map(({ rows }) => rows).filter((rows) => rows !== undefined);
    const lost = saves.length > 0 ? await Save.writeTogether(session, saves) : [];
    const leftOut = units.filter(({ rows }) => rows && lost.includes(rows));
    const keyed = units.filter((unit) => unit.keys.length > 0 && !leftOut.includes(unit));
    if (keyed.length > 0)
      await session.insert(
        'idempotencyKeys',
        keyed.flatMap(({ keys }) => keys),
      );
    if (units.some(({ last }) => last)) {
      const lasts = units.flatMap((unit) =>
        unit.last && !leftOut.includes(unit) ? unit.last : [],
      );
      await lasts[0]?.write(session, lasts);
    }
    return leftOut;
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
