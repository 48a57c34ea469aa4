import { PARTITIONS } from '../events/envelope.js';
import { UniqueViolationError } from '../stores/errors.js';
import { Prerequisite } from '../transaction/gateway.js';
import type { Log } from './log.js';

/** Gives a name its rows the first time it is seen. */
export class Registration {
  readonly #start: Prerequisite;
  readonly #stored: Prerequisite;
  #position = 0;

  /** @param types The stored names of the events that it takes. */
  constructor(
    private readonly log: Log,
    private readonly name: string,
    from: 'beginning' | 'now',
    private readonly types: () => readonly string[] | undefined,
  ) {
    this.#start = new Prerequisite(async () => {
      await log.gateway.ready();
      if (from === 'now' && !(await this.#existing())) this.#position = await log.end();
    });
    this.#stored = new Prerequisite(async () => {
      await this.#start.meet();
      await this.store();
    });
    if (from !== 'now') return;
    // So that no event of this process falls before the start, or before a crash could lose it.
    log.gateway.beforeCommitting.add(this.#start);
    log.gateway.beforeWriting.add(this.#stored);
  }

  async ensure(): Promise<void> {
    await this.#stored.meet();
  }

  /** Stops holding up writers. */
  cancel(): void {
    this.log.gateway.beforeCommitting.delete(this.#start);
    this.log.gateway.beforeWriting.delete(this.#stored);
  }

  async store(): Promise<void> {
    const { gateway } = this.log;
    const { name } = this;
    const list = this.types();
    const types = list ? JSON.stringify(list) : null;
    const existing = await this.#existing();
    if (existing) {
      if (existing.types !== types)
        await gateway.backend.control.update('subscriptions', { name }, { types });
      return;
    }
    const partitions = Array.from({ length: PARTITIONS }, (_, partition) => ({
      subscription: name,
      partition,
      position: this.#position,
      owner: null,
    }));
    try {
      await gateway.atomically(async (session) => {
        await session.insert('subscriptions', [{ name, types, createdAt: Date.now() }]);
        await session.insert('partitions', partitions);
      });
    } catch (error) {
      // Another process was first, and its start stands.
      if (!(error instanceof UniqueViolationError)) throw error;
    }
  }

  async #existing(): Promise<{ types: string | null } | undefined> {
    return (await this.log.gateway.backend.control.select('subscriptions', { name: this.name }))[0];
  }
}
