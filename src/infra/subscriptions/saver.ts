import type { Partition } from './partition.js';
import type { Runtime } from './runtime.js';
import type { Standing } from './standing.js';

/** What a restart has to scan again, at most, of the events that a partition had no use for. */
const IDLE_SAVE_MS = 60_000;
const IDLE_SAVE_POSITIONS = 10_000;

/** Stores progress: soon where events were finished, and seldom where they were only passed over. */
export class Saver {
  #allSavedAt = performance.now();

  constructor(
    private readonly runtime: Runtime,
    private readonly standing: Standing,
  ) {}

  get isDue(): boolean {
    return this.#due().length > 0;
  }

  /** Makes the next save take in every partition. */
  saveAllNext(): void {
    this.#allSavedAt = -Infinity;
  }

  /** In at most two statements: for the idle partitions, and the least of the rest. */
  async save(): Promise<void> {
    const { progress, control } = this.runtime;
    const due = this.#due();
    if (this.#allAreDue()) this.#allSavedAt = performance.now();
    const groups = [true, false].map((idle) =>
      due.filter(({ open }) => (open.size === 0) === idle),
    );
    const targets = groups.map((group) => Math.min(...group.map(({ safe }) => safe)));
    for (const [index, group] of groups.entries())
      await progress.save(control, group, targets[index] as number);
  }

  #due(): Partition[] {
    const all = this.#allAreDue();
    return [...this.runtime.partitions.values()].filter(
      ({ state, isDistrusted, safe, saved, finished }) =>
        state !== 'gone' &&
        !isDistrusted &&
        safe > saved &&
        (all || finished > saved || safe - saved >= IDLE_SAVE_POSITIONS),
    );
  }

  /** Release 1's `caughtUp` goes by the stored positions alone. */
  #allAreDue(): boolean {
    return this.standing.besideReleaseOne || performance.now() - this.#allSavedAt >= IDLE_SAVE_MS;
  }
}
