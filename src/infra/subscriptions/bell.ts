/** Lets loops sleep until something happens. A ring between `mark` and `wait` is not lost. */
export class Bell {
  #rings = 0;
  readonly #sleepers = new Set<() => void>();

  mark(): number {
    return this.#rings;
  }

  ring(): void {
    this.#rings++;
    if (this.#sleepers.size > 0) for (const wake of this.#sleepers) wake();
  }

  /** Resolves after `ms`, or once the bell has rung since `mark`. */
  wait(mark: number, ms: number): Promise<void> {
    if (mark !== this.#rings) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#sleepers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, ms);
      this.#sleepers.add(wake);
    });
  }
}
