import type { RunningCall } from '../delivery/handler-calls.js';
import { holdOn, keyOf, unlessTaken } from '../delivery/notes.js';
import type { EventRow, HoldRow } from '../stores/records.js';
import type { Filters } from './filters.js';
import type { Runtime } from './runtime.js';

/** Keeps a note for each stuck handler, so that the status shows it in every process. */
export class StuckNotes {
  readonly #stored = new Map<RunningCall<EventRow>, HoldRow>();

  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
  ) {}

  get current(): HoldRow[] {
    return [...this.runtime.calls.stuck].map((call) => this.#noteOf(call));
  }

  get isDue(): boolean {
    const { stuck } = this.runtime.calls;
    return stuck.size !== this.#stored.size || [...stuck].some((call) => !this.#stored.has(call));
  }

  async store(): Promise<void> {
    const { control, calls } = this.runtime;
    for (const [call, note] of this.#stored) {
      if (calls.stuck.has(call)) continue;
      await control.delete('holds', keyOf(note));
      this.#stored.delete(call);
    }
    for (const call of calls.stuck) {
      if (this.#stored.has(call)) continue;
      const note = this.#noteOf(call);
      await control.delete('holds', keyOf(note));
      await unlessTaken(() => control.insert('holds', [note]));
      this.#stored.set(call, note);
    }
  }

  #noteOf({ subject, age }: RunningCall<EventRow>): HoldRow {
    const { lease, shared } = this.runtime;
    return {
      ...holdOn(this.filters.history.notes.stuck, subject),
      retryAt: Math.round(shared.heartbeat.leases.now - age),
      error: lease.id ?? null,
    };
  }
}
