import { unlessTaken } from '../delivery/notes.js';
import { PARTITIONS } from '../events/envelope.js';
import { lockPruning } from '../log/pruned.js';
import type { Session } from '../stores/port.js';
import type { PartitionRow } from '../stores/records.js';
import { Prerequisite } from '../transaction/database/prerequisite.js';
import { registerProjection } from './projection/register-projection.js';
import type { Runtime } from './runtime.js';

/** Gives a name its rows the first time it is seen. */
export class Registration {
  /** Where `from: 'now'` starts, from when that is known until it is stored. */
  #start: number | undefined;
  readonly #subscribedAt = Date.now();
  readonly #wentBackBefore: Error | undefined;
  readonly #located: Prerequisite;
  readonly #stored: Prerequisite;
  readonly #beforeCommitting: Prerequisite;

  constructor(private readonly runtime: Runtime) {
    const { log, control, settings } = runtime;
    const { database } = log;
    this.#wentBackBefore = log.wentBack;
    this.#located = new Prerequisite(async () => {
      await database.ready();
      if (settings.from === 'now' && !(await this.#hasPartitions(control)))
        this.#start = await log.end();
    });
    this.#stored = new Prerequisite(async () => {
      await this.#located.meet();
      await this.store();
      this.#start = undefined;
      this.cancel();
    });
    // A unit that holds the only write lock would wait for itself, so it stores the rows itself.
    this.#beforeCommitting = database.backend.singleWriter
      ? new InEachTransaction(this.#located, (session) => this.store(session))
      : this.#stored;
    if (settings.from !== 'now') return;
    // So that no event of this process falls before the start, or commits before the start does.
    database.beforeWriting.add(this.#stored);
    database.beforeCommitting.add(this.#beforeCommitting);
  }

  get done(): boolean {
    return this.#stored.done;
  }

  async ensure(): Promise<void> {
    await this.#stored.meet();
  }

  /** Stops holding up writers. */
  cancel(): void {
    const { database } = this.runtime.log;
    database.beforeWriting.delete(this.#stored);
    database.beforeCommitting.delete(this.#beforeCommitting);
  }

  /** Adds whichever rows are missing. For a subscription it needs none of the units' connections. */
  async store(session = this.runtime.control): Promise<void> {
    const { settings } = this.runtime;
    const { name, from, projection } = settings;
    const list = this.runtime.wantedFilter.types;
    const row = { name, types: list ? JSON.stringify(list) : null, createdAt: Date.now() };
    if (projection)
      return registerProjection(this.runtime, row, partitionsAt(name, 0), projection.version);
    if ((await session.count('subscriptions', { name })) === 0)
      await unlessTaken(() => session.insert('subscriptions', [row]));

    if (await this.#hasPartitions(session)) return;
    const position = from === 'now' ? (this.#start ?? (await this.#startAgain())) : 0;
    await lockPruning(session);
    await unlessTaken(() => session.insert('partitions', partitionsAt(name, position)));
  }

  /** Where `from: 'now'` starts when the rows that it had are gone. */
  async #startAgain(): Promise<number> {
    const { log, progress } = this.runtime;
    const end = await log.end();
    // If it has made progress and no event is lost, the name was deleted. Else the database has gone
    // back to before the name was stored, and all that has been committed since is owed.
    const deleted = progress.hasMoved && log.wentBack === this.#wentBackBefore;
    return deleted ? end : log.positionAt(this.#subscribedAt);
  }

  async #hasPartitions(session: Session): Promise<boolean> {
    return (await session.count('partitions', { subscription: this.runtime.settings.name })) > 0;
  }
}

export function partitionsAt(subscription: string, position: number): PartitionRow[] {
  return Array.from({ length: PARTITIONS }, (_, partition) => ({
    subscription,
    partition,
    position,
    owner: null,
  }));
}

/** A write that is never done for good, because the transaction that makes it may still fail. */
class InEachTransaction extends Prerequisite {
  constructor(
    private readonly first: Prerequisite,
    private readonly write: (session: Session) => Promise<void>,
  ) {
    super(() => Promise.resolve());
  }

  override async meet(session?: Session): Promise<void> {
    await this.first.meet();
    if (session) await this.write(session);
  }
}
