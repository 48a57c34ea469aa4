import { randomUUID } from 'node:crypto';
import type { Session } from '../stores/port.js';
import type { HoldRow } from '../stores/records.js';
import type { Failure, Result } from './attempts.js';
import { HandlerCrashError } from './errors.js';
import { keyOf, unlessTaken } from './notes.js';
import type { Policy } from './policy.js';
import type { Quarantine } from './quarantine.js';

/** One may be bad luck, and so may a second: a deployment kills whatever is running. */
const MAX_DEATHS = 4;

/** Gives up on work that was present at too many deaths. */
export function crashVerdict(
  what: string,
  kind: 'event' | 'job',
  deaths: number,
): Failure | undefined {
  if (deaths < MAX_DEATHS) return undefined;
  const error = new HandlerCrashError(
    `${what} was running each of the last ${deaths} times that its process died, so the ${kind} ` +
      `is parked. Mend the cause and retry it, or ${kind === 'job' ? 'cancel' : 'skip'} it. ` +
      'A process that blocks its event loop for longer than its `lease` counts as dead too.',
  );
  return { error, costs: 'all' };
}

/**
 * Finds work that kills its process. After a crash, a note is stored before each try and deleted
 * after it, so a note that another process has left counts one death. Deaths are not attempts.
 */
export class CrashGuard {
  readonly #self = randomUUID();
  /** By event id. */
  readonly #deaths = new Map<string, number>();
  readonly #open = new Set<HoldRow>();

  constructor(
    private readonly session: Session,
    private readonly policy: Policy,
    private readonly quarantine: Quarantine,
  ) {}

  /** Takes in a note that was found with some work. */
  found({ eventId, attempts, error: writer }: HoldRow): void {
    // One of its own was left by an outage.
    const deaths = writer === this.#self ? attempts - 1 : attempts;
    if (deaths > 0) this.#deaths.set(eventId, deaths);
  }

  suspects(eventId: string): boolean {
    return this.#deaths.size > 0 && this.#deaths.has(eventId);
  }

  /** @param what Names the handler and its work, for an error. */
  async run(note: HoldRow, what: string, attempt: () => Promise<Result>): Promise<Result> {
    const deaths = this.#deaths.get(note.eventId) ?? 0;
    const verdict = crashVerdict(what, 'event', deaths);
    if (verdict) {
      await this.#remove(note, undefined);
      return verdict;
    }
    return this.quarantine.run(deaths > 0, this.policy.stuckAfter, async () => {
      const stored = { ...note, attempts: deaths + 1, error: this.#self };
      const { subscription, aggregateType, aggregateId, ...rest } = stored;
      const key = { subscription, aggregateType, aggregateId };
      this.#open.add(note);
      // An evicted owner may be writing the same note.
      if ((await this.session.update('holds', key, rest)) === 0)
        await unlessTaken(() => this.session.insert('holds', [stored]));
      try {
        return await attempt();
      } finally {
        // If this process stood still and was replaced, the note is its successor's, and still counts.
        await this.#remove(note, this.#self);
      }
    });
  }

  /** For a clean stop, which is no death, though it may leave handlers running. */
  async clear(): Promise<void> {
    for (const note of this.#open) await this.#remove(note, this.#self);
  }

  async #remove(note: HoldRow, writer: string | undefined): Promise<void> {
    this.#deaths.delete(note.eventId);
    this.#open.delete(note);
    await this.session.delete('holds', { ...keyOf(note), eventId: note.eventId, error: writer });
  }
}
