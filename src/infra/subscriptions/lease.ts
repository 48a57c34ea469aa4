import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Session } from '../stores/port.js';
import type { WorkerRole } from '../stores/records.js';

/**
 * One process's membership of a subscription. Its id is its fencing token: partitions name their
 * owner, every write of progress checks that name, and an id is never used again once evicted.
 */
export class Lease {
  id: string | undefined;
  role: WorkerRole = 'active';
  /** When the last successful renewal started, on this process's own clock. */
  #renewedAt = -Infinity;
  #steadySince = 0;
  #lastWrite: Promise<void> = Promise.resolve();

  constructor(
    private readonly session: Session,
    private readonly subscription: string,
    private readonly duration: number,
  ) {}

  /** Judged before the database would, so that work stops before anybody may take over. */
  isValid(now = performance.now()): boolean {
    return now - this.#renewedAt < this.duration * 0.95;
  }

  /** A renewal that had to wait for a lock stored a time from before the wait. */
  get isStale(): boolean {
    return this.id !== undefined && performance.now() - this.#renewedAt > this.duration / 4;
  }

  /** After an outage every lease looks expired. The others get a moment to renew theirs. */
  get mayEvict(): boolean {
    const now = performance.now();
    return (
      now - this.#renewedAt < this.duration / 2 && now - this.#steadySince >= this.duration / 10
    );
  }

  /** Renews, or joins under a new id if the old one was evicted; `lost` is told of that first. */
  renew(lost: () => void): Promise<void> {
    return this.#inTurn(async () => {
      const { session, subscription, role, id } = this;
      const startedAt = performance.now();
      const expiresAt = (await session.now()) + this.duration;
      if (
        id === undefined ||
        (await session.update('workers', { subscription, id }, { expiresAt, role })) === 0
      ) {
        this.#forget();
        lost();
        if (this.role === 'leaving') return;
        const next = `${hostname().slice(0, 80)}:${process.pid}:${randomBytes(6).toString('hex')}`;
        await session.insert('workers', [{ subscription, id: next, role, expiresAt }]);
        this.id = next;
      }
      if (performance.now() - this.#renewedAt > this.duration / 2)
        this.#steadySince = performance.now();
      this.#renewedAt = startedAt;
    });
  }

  leave(): Promise<void> {
    return this.#inTurn(async () => {
      const { session, subscription, id } = this;
      this.#forget();
      if (id !== undefined) await session.delete('workers', { subscription, id });
    });
  }

  #forget(): void {
    this.id = undefined;
    this.#renewedAt = -Infinity;
  }

  /** One at a time, so that an older renewal cannot overwrite a newer role, or undo leaving. */
  #inTurn(write: () => Promise<void>): Promise<void> {
    return (this.#lastWrite = this.#lastWrite.then(write, write));
  }
}
