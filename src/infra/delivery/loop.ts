import { Wakeup } from './wakeup.js';

const RETRY_MS = 250;

export interface LoopWork {
  /** Says whether to go round again without sleeping. */
  step(): Promise<boolean>;
  /** The longest sleep between steps. Without it, only a wake-up ends the sleep. */
  interval?(): number;
  /** Runs after each sleep. */
  woken?(): Promise<void>;
  failed(error: unknown): void;
  recovered(): void;
}

/** Repeats a step when it is woken or its time has come, whatever the step throws. */
export class Loop {
  #state: 'new' | 'running' | 'stopped' = 'new';
  #ended: Promise<void> = Promise.resolve();
  /** When it began the step that has not succeeded yet. */
  #tryingSince = Infinity;

  constructor(
    private readonly work: LoopWork,
    private readonly wakeup = new Wakeup(),
  ) {}

  start(): this {
    this.#state = 'running';
    this.#ended = this.#run();
    return this;
  }

  wake(): void {
    this.wakeup.wake();
  }

  /** Resolves when the running step has ended. */
  stop(): Promise<void> {
    this.#state = 'stopped';
    this.wake();
    return this.#ended;
  }

  /** Whether a step has hung, or kept failing, for longer than `ms`. */
  isOverdue(ms: number): boolean {
    return performance.now() - this.#tryingSince > ms;
  }

  async #run(): Promise<void> {
    const { work, wakeup } = this;
    const running = (): boolean => this.#state === 'running';
    const interval = (): number => work.interval?.() ?? Infinity;
    while (running()) {
      const mark = wakeup.mark();
      this.#tryingSince = Math.min(this.#tryingSince, performance.now());
      try {
        const again = await work.step();
        this.#tryingSince = Infinity;
        work.recovered();
        if (again) continue;
      } catch (error) {
        work.failed(error);
        if (running()) await wakeup.wait(wakeup.mark(), Math.min(interval(), RETRY_MS));
        continue;
      }
      if (running()) await wakeup.wait(mark, interval());
      if (work.woken) await work.woken();
    }
  }
}
