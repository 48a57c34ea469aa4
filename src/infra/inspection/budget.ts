import { nextTurn } from '../support/real-time.js';
import type { Range } from './search.js';

const POSITIONS = 200_000;
const MS = 250;

/** How far one search for a page may go through the log, which has no index for it. */
export class Budget {
  /** The positions for one query. Few, since on MySQL each can cost a read from the disk. */
  static readonly STEP = 1000;
  #spent = 0;
  readonly #startedAt = performance.now();

  /** @param share The part that it gets, where a page has many searches. */
  constructor(private readonly share = 1) {}

  /** Never before the first range, so that a search always gets somewhere. */
  get isSpent(): boolean {
    const used = Math.max(this.#spent / POSITIONS, (performance.now() - this.#startedAt) / MS);
    return this.#spent > 0 && used >= this.share;
  }

  async spend({ gt, lte }: Range): Promise<void> {
    this.#spent += lte - gt;
    // SQLite answers at once, and the application would not get a turn.
    await new Promise((resolve) => nextTurn(resolve));
  }
}
