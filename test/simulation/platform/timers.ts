import { type Task, world } from '../scheduler.js';
import { storage } from './async-hooks.js';

/** Time has to move, or a loop that only yields would never let a timer fire. */
const IMMEDIATE_MS = 0.02;

class Timer {
  readonly #process = world.process;
  readonly #context = storage.getStore();
  #task!: Task;

  constructor(
    private readonly callback: () => void,
    private readonly delay: number,
  ) {
    this.#start();
  }

  refresh(): this {
    this.clear();
    this.#start();
    return this;
  }

  unref(): this {
    return this;
  }

  clear(): void {
    this.#task.run = undefined;
  }

  #start(): void {
    this.#task = world.after(this.delay, this.#process, () =>
      storage.run(this.#context, this.callback),
    );
  }
}

type Callback = (...args: unknown[]) => void;

export function setTimeout(callback: Callback, delay = 1, ...args: unknown[]): Timer {
  // Node does the same with a delay that it cannot hold.
  return new Timer(() => callback(...args), delay >= 1 && delay < 2 ** 31 ? delay : 1);
}

export function setImmediate(callback: Callback, ...args: unknown[]): Timer {
  return new Timer(() => callback(...args), IMMEDIATE_MS);
}

export function clearTimeout(timer: Timer | undefined): void {
  timer?.clear();
}

export default { setTimeout, setImmediate, clearTimeout };
