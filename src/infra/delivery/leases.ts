import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Session } from '../stores/port.js';
import type { WorkerRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import type { Lease } from './lease.js';

/** All the leases of a process. Those of one duration and role are renewed by one statement. */
export class Leases {
  readonly #open = new Set<Lease>();
  #lastWrite: Promise<void> = Promise.resolve();
  #clockOffset = 0;

  constructor(private readonly session: Session) {}

  /** The database's clock, as estimated from the last renewal. */
  get now(): number {
    return performance.now() + this.#clockOffset;
  }

  /** It joins at the next renewal. */
  add(lease: Lease): void {
    this.#open.add(lease);
  }

  /** Writes the rows that are due. A lease that was evicted joins again under a new id. */
  renew(): Promise<void> {
    return this.#inTurn(async () => {
      await this.#writeDue();
      // A renewal that had to wait for a lock stored a time from before the wait.
      await this.#writeDue();
    });
  }

  /** Gives the lease up, so that others can take over at once. */
  leave(lease: Lease): Promise<void> {
    this.abandon(lease);
    return this.#inTurn(async () => {
      const { id, terms } = lease;
      lease.forget();
      if (id !== undefined) await this.session.delete('workers', { subscription: terms.name, id });
    });
  }

  /** Gives up its id, and all that is owned under it, for a new one. */
  async replace(lease: Lease): Promise<void> {
    await this.#inTurn(() => this.#drop(lease));
    await this.renew();
  }

  /** Lets the lease run out. */
  abandon(lease: Lease): void {
    this.#open.delete(lease);
  }

  /** Deletes those of a lease's peers that have run out. Says whether there were any. */
  async evictExpired(lease: Lease, workers: readonly WorkerRow[]): Promise<boolean> {
    if (workers.length < 2) return false;
    const now = await this.session.now();
    // Only now, since an outage may have come between the question and the answer.
    if (!lease.mayEvict || !workers.some(({ expiresAt }) => expiresAt <= now)) return false;
    const expired = { subscription: lease.terms.name, expiresAt: { lte: now } };
    return (await this.session.delete('workers', expired)) > 0;
  }

  async #writeDue(): Promise<void> {
    if (![...this.#open].some(({ isDue }) => isDue)) return;
    const startedAt = performance.now();
    const now = await this.session.now();
    this.#clockOffset = now - performance.now();
    const joined = [...this.#open].filter(({ id, suspended }) => id !== undefined && !suspended);
    for (const group of groupBy(joined, ({ terms, role }) => `${terms.duration} ${role}`).values())
      if (group.some(({ isDue }) => isDue))
        for (const alike of groupBy(group, ({ expiresAt }) => expiresAt).values())
          await this.#extend(alike, now, startedAt);

    const joining = [...this.#open].filter(({ id, isDue }) => id === undefined && isDue);
    const rows = joining.map(({ terms, role }) => ({
      subscription: terms.name,
      id: `${hostname().slice(0, 80)}:${process.pid}:${randomBytes(6).toString('hex')}-${terms.label()}`,
      role,
      expiresAt: now + terms.duration,
    }));
    if (rows.length > 0) await this.session.insert('workers', rows);
    for (const [index, row] of rows.entries()) joining[index]?.stored(row, startedAt);
  }

  async #extend(group: readonly Lease[], now: number, startedAt: number): Promise<void> {
    const { role, terms, expiresAt: last } = group[0] as Lease;
    // The role of one may have changed while an earlier group was written.
    const leases = group.filter((lease) => lease.role === role);
    const id = { in: leases.map((lease) => lease.id as string) };
    const set = { role, expiresAt: Math.max(last + 1, now + terms.duration) };
    // A row from before the last renewal means that the database has gone back, and may have forgotten
    // what was done under this id. One that is newer means that this statement has come late.
    const where = { id, expiresAt: { gt: last - 1, lte: set.expiresAt } };
    const all = (await this.session.update('workers', where, set)) === leases.length;
    const left = all ? undefined : await this.session.select('workers', { id, ...set });
    for (const lease of leases) {
      const renewed = left?.some((row) => row.id === lease.id) ?? true;
      if (renewed) lease.stored({ id: lease.id as string, ...set }, startedAt);
      else await this.#drop(lease);
    }
  }

  async #drop(lease: Lease): Promise<void> {
    const { id, terms } = lease;
    lease.forget();
    terms.lost?.();
    if (id !== undefined) await this.session.delete('workers', { subscription: terms.name, id });
  }

  /** One at a time, so that an older renewal cannot overwrite a newer role, or undo leaving. */
  #inTurn(write: () => Promise<void>): Promise<void> {
    return (this.#lastWrite = this.#lastWrite.then(write, write));
  }
}
