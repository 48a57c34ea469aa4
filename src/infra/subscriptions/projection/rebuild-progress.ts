import { reachedBefore } from '../../inspection/reached.js';
import type { FilterHistory } from '../../log/filter-history.js';
import type { Filters } from '../filters.js';
import type { Runtime } from '../runtime.js';

/** Tells a projection's `onProgress` of a rebuild, whichever process does the work. */
export class RebuildProgress {
  /** What it last told, while that rebuild goes on. */
  #told: number | undefined;
  /** A newer one may show that another rebuild has begun. */
  #checked: FilterHistory | undefined;
  #last: Promise<void> = Promise.resolve();

  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
  ) {}

  get isDue(): boolean {
    const { settings, isCurrent } = this.runtime;
    if (!settings.projection?.onProgress || !isCurrent) return false;
    return this.#told !== undefined || this.#checked !== this.filters.history;
  }

  /** One at a time, so that the figures never go back. */
  tell(): Promise<void> {
    const tell = (): Promise<void> => this.#tell();
    return (this.#last = this.#last.then(tell, tell));
  }

  async #tell(): Promise<void> {
    if (!this.isDue) return;
    const { control, settings, filter } = this.runtime;
    const { history } = this.filters;
    const total = history.projection?.total ?? 0;
    const ahead = history.ahead(filter, history.coverage(await this.filters.positions()), total);
    const done = await reachedBefore(control, ahead, total);
    this.#checked = history;
    if (done === (this.#told ?? total)) return;
    this.#told = done < total ? done : undefined;
    // A promise that it gives is not waited for, but its failure is told like a throw.
    new Promise((resolve) => resolve(settings.projection?.onProgress?.({ done, total }))).catch(
      (error: unknown) => this.runtime.report(error),
    );
  }
}
