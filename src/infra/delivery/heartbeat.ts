import type { Session } from '../stores/port.js';
import type { WorkerRow } from '../stores/records.js';
import { groupBy } from '../support/group-by.js';
import { isBar } from './labels.js';
import { Leases } from './leases.js';
import { SharedLoop } from './shared-loop.js';
import type { Troubles } from './troubles.js';

const BEAT_MS = 200;
/** With no other process to take over from, only a newcomer waits for the next round. */
const ALONE_MS = 400;

export interface Member {
  readonly name: string;
  readonly leaseDuration: number;
  readonly troubles: Troubles;
  /** Called on each beat, also while the database does not answer. */
  tick(elapsed: number): void;
  /** Gets the processes that run under its name, and the database's clock. */
  observe(workers: readonly WorkerRow[], now: number): void;
}

/** Renews a process's leases and looks at the other processes, once for all that it runs. */
export class Heartbeat {
  readonly leases: Leases;
  readonly #rounds: SharedLoop<Member>;
  readonly #ticks: SharedLoop<Member>;
  #tickedAt = 0;
  #alone = false;

  constructor(private readonly session: Session) {
    this.leases = new Leases(session);
    const intervalOf = ({ leaseDuration }: Member): number => Math.min(BEAT_MS, leaseDuration / 8);
    this.#rounds = new SharedLoop('lease', {
      intervalOf: ({ leaseDuration }) =>
        Math.min(this.#alone ? ALONE_MS : BEAT_MS, leaseDuration / 8),
      step: () => this.#round(),
    });
    this.#ticks = new SharedLoop('tick', { intervalOf, step: () => Promise.resolve(this.#tick()) });
  }

  add(member: Member): void {
    this.#rounds.add(member);
    this.#ticks.add(member);
  }

  has(member: Member): boolean {
    return this.#rounds.members.has(member);
  }

  delete(member: Member): void {
    this.#rounds.delete(member);
    this.#ticks.delete(member);
  }

  /** Brings the next round forward. */
  wake(): void {
    this.#rounds.wake();
  }

  /** One step, so that a process that cannot see the others does not renew either. */
  async #round(): Promise<boolean> {
    await this.leases.renew();
    const members = [...this.#rounds.members];
    const names = [...new Set(members.map(({ name }) => name))];
    const rows = await this.session.select('workers', { subscription: { in: names } });
    const byName = groupBy(rows, ({ subscription }) => subscription);
    this.#alone = byName.size === rows.filter(({ id }) => !isBar(id)).length;
    for (const member of members) member.observe(byName.get(member.name) ?? [], this.leases.now);
    return false;
  }

  #tick(): boolean {
    const now = performance.now();
    // Time in which the whole process stood still is no handler's fault.
    const elapsed = Math.min(now - this.#tickedAt, BEAT_MS * 2);
    this.#tickedAt = now;
    for (const member of this.#ticks.members) member.tick(elapsed);
    return false;
  }
}
