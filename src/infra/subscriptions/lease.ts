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

  constructor(
    private readonly session: Session,
    private readonly subscription: string,
    private readonly duration: number,
  ) {}

  /** Judged before the database would, so that work stops before anybody may take over. */
  isValid(now = performance.now()): boolean {
    return now - this.#renewedAt < this.duration * 0.95;
  }

  /** After an outage every lease looks expired. The others get a moment to renew theirs. */
  get mayEvict(): boolean {
    const now = performance.now();
    return (
      now - this.#renewedAt < this.duration / 2 && now - this.#steadySince >= this.duration / 10
    );
  }

  /** Renews, or joins under a new id if the old one was evicted; `lost` is told of that first. */
  async renew(lost: () => void): Promise<void> {
    const { session, subscription, role } = this;
    const startedAt = performance.now();
    const expiresAt = (await session.now()) + this.duration;
    if (
      this.id === undefined ||
      (await session.update('workers', { subscription, id: this.id }, { expiresAt, role })) === 0
    ) {
      this.id = undefined;
      this.#renewedAt = -Infinity;
      lost();
      const id = `${hostname().slice(0, 80)}:${process.pid}:${randomBytes(6).toString('hex')}`;
      await session.insert('workers', [{ subscription, id, role, expiresAt }]);
      this.id = id;
    }
    if (performance.now() - this.#renewedAt > this.duration / 2)
      this.#steadySince = performance.now();
    this.#renewedAt = startedAt;
  }

  async leave(): Promise<void> {
    if (this.id !== undefined)
      await this.session.delete('workers', { subscription: this.subscription, id: this.id });
  }
}
