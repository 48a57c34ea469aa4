import { InvalidArgumentError } from '../../domain/errors.js';
import { BAR, isBar, isReleaseOne, labelOf } from '../delivery/labels.js';
import { Lease } from '../delivery/lease.js';
import type { WorkerRole, WorkerRow } from '../stores/records.js';
import type { Runtime } from './runtime.js';
import type { Team } from './team.js';

const PREFERRED_MS = 60_000;

/** Where this process stands among the others, and so which role its lease shows them. */
export class Standing {
  #mode: 'running' | 'replaying' | 'leaving' = 'running';
  /** The other processes, as last seen. */
  #others: readonly WorkerRow[] = [];
  #team: Team | undefined;
  #stalledUntil = 0;
  #preferredUntil = 0;
  /** Release 1 keeps still while any row says `replaying`. This release sees through this one. */
  #bar: Lease | undefined;

  constructor(private readonly runtime: Runtime) {}

  /** Whether it has to join again, with another filter. */
  get isOutdated(): boolean {
    const { filter, wantedFilter } = this.runtime;
    return this.#mode === 'running' && filter.id !== wantedFilter.id;
  }

  get wantsWork(): boolean {
    return this.#mode === 'running' && !this.isOutdated && this.runtime.isCurrent;
  }

  /** Whether another process takes all the types that this one does, and more. */
  get isCovered(): boolean {
    const { filter } = this.runtime;
    return this.#team?.widest.some((each) => each.id !== filter.id && each.covers(filter)) ?? false;
  }

  get besideReleaseOne(): boolean {
    return this.#others.some(({ id }) => !labelOf(id));
  }

  /** Whether a process runs that reads events in another way. */
  get besideOtherCode(): boolean {
    const code = labelOf(this.runtime.lease.id ?? '')?.code;
    return this.#others.some(({ id }) => labelOf(id)?.code !== code);
  }

  /** `leaving` is final. */
  setMode(mode: 'running' | 'replaying' | 'leaving'): void {
    if (this.#mode !== 'leaving') this.#mode = mode;
    this.update();
  }

  /** Leaves the work to any healthy process, until a lease has passed without another such call. */
  stall(): void {
    this.#stalledUntil = performance.now() + this.runtime.settings.lease;
  }

  /** Asks for the work of the processes with other code, which has parked what this one can handle. */
  prefer(): void {
    this.#preferredUntil = performance.now() + PREFERRED_MS;
    this.update();
  }

  /** The processes that may be given work. A projection has none for other versions, or release 1. */
  peersAmong(workers: readonly WorkerRow[]): readonly WorkerRow[] {
    const { settings, troubles, title } = this.runtime;
    if (!settings.projection) return workers;
    if (workers.some(({ id }) => isReleaseOne(id))) {
      const error = new InvalidArgumentError(
        `${title} is also run as a subscription, by a process with an earlier release of ` +
          'aftercommit. That process gets no events, and cannot replay. Upgrade or stop it.',
      );
      troubles.report('release 1', error);
    }
    return workers.filter(({ id, role }) => labelOf(id) && role !== 'standby');
  }

  async takePlace(workers: readonly WorkerRow[], team: Team): Promise<void> {
    const { lease, settings, shared } = this.runtime;
    this.#others = workers.filter(({ id }) => id !== lease.id && !isBar(id));
    this.#team = team;
    this.update();
    const mustBar =
      team.ids.includes(lease.id as string) &&
      this.#others.some(
        ({ id, role }) => !labelOf(id) && role === 'active' && !team.ids.includes(id),
      );
    if (!mustBar) return this.liftBar();
    if (this.#bar) return;
    const terms = { name: settings.name, duration: settings.lease, label: () => BAR };
    shared.heartbeat.leases.add((this.#bar = new Lease(terms, 'replaying')));
    shared.heartbeat.wake();
  }

  async liftBar(): Promise<void> {
    const bar = this.#bar;
    this.#bar = undefined;
    if (bar) await this.runtime.shared.heartbeat.leases.leave(bar);
  }

  /** Brings the lease's role up to date. */
  update(): void {
    const { lease, shared } = this.runtime;
    if (!this.wantsWork) this.runtime.stopPartitions('leaving');
    if (this.#bar) this.#bar.suspended = lease.suspended;
    const role = this.#role();
    if (role === lease.role) return;
    lease.role = role;
    shared.heartbeat.wake();
  }

  #role(): WorkerRole {
    if (this.#mode !== 'running') return this.#mode;
    if (this.isOutdated) return 'leaving';
    if (!this.runtime.isCurrent) return 'standby';
    if (this.#others.length === 0) return 'active';
    const now = performance.now();
    if (now < this.#stalledUntil) return 'stalled';
    if (now < this.#preferredUntil && this.besideOtherCode) return 'preferred';
    // Release 1 deals partitions to all that are `active`.
    const inTeam = this.#team?.ids.includes(this.runtime.lease.id as string);
    return inTeam || !this.besideReleaseOne ? 'active' : 'standby';
  }
}
