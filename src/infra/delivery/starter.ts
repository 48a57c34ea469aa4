import type { Pacer } from './pacer.js';

export interface Startable {
  canStart(): boolean;
  start(): void;
  /** Told when no more starts for now. */
  paused(): void;
}

/** Starts waiting work for as long as there is room for it, with the pacer's rests between. */
export class Starter {
  #resting = false;

  constructor(
    private readonly pacer: Pacer,
    private readonly work: Startable,
  ) {}

  startAll(): void {
    while (!this.#resting && this.work.canStart()) {
      const rest = this.pacer.restIfDue();
      this.#resting = rest !== undefined;
      if (rest) void rest.then(this.#resume);
      else this.work.start();
    }
    this.work.paused();
  }

  readonly #resume = (): void => {
    this.#resting = false;
    this.startAll();
  };
}
