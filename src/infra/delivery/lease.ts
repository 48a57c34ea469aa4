import type { WorkerRole, WorkerRow } from '../stores/records.js';

export interface LeaseTerms {
  readonly name: string;
  readonly duration: number;
  /** Ends each of its ids, for other processes to read. */
  label(): string;
  /** Told when it has been evicted, or the database has gone back, before it joins again under a new id. */
  lost?(): void;
}

/**
 * One process's membership under one name. Its id is its fencing token: work names its owner, every
 * write of progress checks that name, and an id is never used again once evicted.
 */
export class Lease {
  id: string | undefined;
  /** While set, it is left to run out. */
  suspended = false;
  /** As last stored, by the database's clock. It rises with each renewal. */
  expiresAt = 0;
  #storedRole: WorkerRole | undefined;
  /** When the last successful renewal started, on this process's own clock. */
  #renewedAt = -Infinity;
  #steadySince = 0;

  constructor(
    readonly terms: LeaseTerms,
    public role: WorkerRole,
  ) {}

  /** Judged before the database would, so that work stops before anybody may take over. */
  isValid(now = performance.now()): boolean {
    return now - this.#renewedAt < this.terms.duration * 0.95;
  }

  /** Whether its row has to be written. */
  get isDue(): boolean {
    if (this.suspended) return false;
    if (this.id === undefined) return this.role !== 'leaving';
    const age = performance.now() - this.#renewedAt;
    return this.role !== this.#storedRole || age > this.terms.duration / 4;
  }

  /** After an outage every lease looks expired. The others get a moment to renew theirs. */
  get mayEvict(): boolean {
    const { duration } = this.terms;
    const now = performance.now();
    return now - this.#renewedAt < duration / 2 && now - this.#steadySince >= duration / 10;
  }

  /** Makes the next renewal write its row. */
  touch(): void {
    this.#storedRole = undefined;
  }

  stored({ id, role, expiresAt }: Omit<WorkerRow, 'subscription'>, startedAt: number): void {
    const now = performance.now();
    if (now - this.#renewedAt > this.terms.duration / 2) this.#steadySince = now;
    this.id = id;
    this.expiresAt = expiresAt;
    this.#storedRole = role;
    this.#renewedAt = startedAt;
  }

  forget(): void {
    this.id = undefined;
    this.#renewedAt = -Infinity;
  }
}
