import { untagError } from '../delivery/notes.js';
import { UNPARKED } from '../delivery/parking.js';
import { eventsAt } from '../log/pager.js';
import type { HoldRow } from '../stores/records.js';
import { chunksOf } from '../support/chunks-of.js';
import { groupBy } from '../support/group-by.js';
import type { Filters } from './filters.js';
import type { Runtime } from './runtime.js';
import type { Standing } from './standing.js';

/** How the stored text of an `UnreadableEventError` starts. */
const UNREADABLE = /^(UnreadableEvent)?Error: Event "/;
const LOOK_INTERVAL_MS = 1000;
const UNPARKED_PER_STATEMENT = 1000;

/**
 * Gives fresh attempts to events that other code has parked, and this code may get past: it can
 * read them, or has other definitions for their class, or does not take their type at all.
 */
export class Rescue {
  #lookedAt = -Infinity;
  #asked = false;
  /** The size of the catalog that the verdicts hold for. */
  #classes: number;
  /** By event id: when it was found worth a rescue, or nothing if it is not. */
  #verdicts = new Map<string, number | undefined>();

  /** @param unparked Told when holds have been made due. */
  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
    private readonly standing: Standing,
    private readonly unparked: () => void,
  ) {
    this.#classes = runtime.shared.catalog.size;
  }

  get isDue(): boolean {
    if (this.#asked || this.#classes !== this.runtime.shared.catalog.size) return true;
    // The more subscriptions a process has, the less often each looks.
    const interval = Math.max(LOOK_INTERVAL_MS, this.runtime.shared.feed.members.size * 200);
    return this.standing.besideOtherCode && performance.now() - this.#lookedAt > interval;
  }

  ask(): void {
    this.#asked = true;
  }

  /** Frees those in its own partitions, and asks for the partitions of the others. */
  async run(): Promise<void> {
    const { control, partitions, filter } = this.runtime;
    this.#asked = false;
    this.#lookedAt = performance.now();
    try {
      const found = await this.#find();
      if (found.some(({ row, isNew }) => isNew && filter.takes(row.eventType)))
        this.standing.prefer();
      const own = found
        .map(({ row }) => row)
        .filter((row) => partitions.get(row.partition)?.state === 'working');
      for (const [subscription, rows] of groupBy(own, (row) => row.subscription)) {
        for (const chunk of chunksOf(rows, UNPARKED_PER_STATEMENT)) {
          const eventId = { in: chunk.map((row) => row.eventId) };
          await control.update('holds', { subscription, eventId, retryAt: null }, UNPARKED);
        }
        this.unparked();
      }
    } catch (error) {
      this.ask();
      throw error;
    }
  }

  /** Whether an event up to `end` is parked that is about to be rescued. */
  async isExpected(end: number): Promise<boolean> {
    if (this.standing.isCovered || !this.runtime.isCurrent) return false;
    const expected = (await this.#find()).some(({ row, isNew }) => isNew && row.position <= end);
    if (expected) this.ask();
    return expected;
  }

  /** `isNew` lapses, because the owner of the partition may have tried the event and know better. */
  async #find(): Promise<{ row: HoldRow; isNew: boolean }[]> {
    const { control, parkedHere, settings, shared, filter } = this.runtime;
    const { history } = this.filters;
    if (this.#classes !== shared.catalog.size) {
      this.#classes = shared.catalog.size;
      this.#verdicts.clear();
      parkedHere.clear();
    }
    const parked: HoldRow[][] = [];
    for (const subscription of history.notes.holdNames.slice(0, history.has(filter) ? 2 : 1))
      parked.push(await control.select('holds', { subscription, retryAt: null }, { clip: 64 }));
    const codes = new Map<string, string>();
    const codeFor = (type: string): string | undefined =>
      codes.get(type) ?? codes.set(type, shared.catalog.fingerprint(type)).get(type);
    const rows = parked.flat().filter((row) => {
      if (!filter.takes(row.eventType)) {
        const own = row.subscription === settings.name;
        return own && history.filters.some((other) => other.takes(row.eventType));
      }
      if (parkedHere.has(row.eventId)) return false;
      const { code, text } = untagError(row.error);
      return code === undefined ? UNREADABLE.test(text) : code !== codeFor(row.aggregateType);
    });
    const verdicts = (this.#verdicts = await this.#judge(rows));
    return rows.flatMap((row) => {
      const foundAt = verdicts.get(row.eventId);
      if (foundAt === undefined) return [];
      return { row, isNew: performance.now() - foundAt < settings.stuckAfter + LOOK_INTERVAL_MS };
    });
  }

  async #judge(rows: readonly HoldRow[]): Promise<Map<string, number | undefined>> {
    const { runtime } = this;
    const known = this.#verdicts;
    const verdicts = new Map(rows.map(({ eventId }) => [eventId, known.get(eventId)]));
    const unseen = rows.filter(({ eventId }) => !known.has(eventId)).map((row) => row.position);
    for await (const events of eventsAt(runtime.control, unseen)) {
      for (const event of events) {
        if (!runtime.filter.takes(event.type) || runtime.tryRead(event))
          verdicts.set(event.id, performance.now());
      }
    }
    return verdicts;
  }
}
