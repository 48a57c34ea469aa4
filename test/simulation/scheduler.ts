// Virtual time. One task runs at a time, with all the promise callbacks that follow from it, and
// nothing else ever does. So a seed decides everything, and each callback belongs to a known process.
import { Random } from './random.js';

/** Far more than any run needs. Beyond it, something is spinning. */
const MAX_TASKS = 400_000;

/** A stand-in for an operating system's process. */
export class Process {
  state: 'running' | 'paused' | 'dead' = 'running';
  /** The tasks that came due while it was paused. */
  readonly missed: Task[] = [];

  constructor(readonly name: string) {}
}

export interface Task {
  readonly at: number;
  readonly order: number;
  /** Nothing for the server and for the scenario itself. */
  readonly process: Process | undefined;
  /** Nothing once it is cancelled. */
  run: (() => void) | undefined;
}

export class Scheduler {
  readonly random: Random;
  /** Milliseconds since the start. */
  now = 0;
  /** Whose code is running. */
  process: Process | undefined;
  failure: string | undefined;
  /** A binary heap, with the next task first. */
  readonly #tasks: Task[] = [];
  #scheduled = 0;

  /** @param trace Gets a line for everything that happens, if it is given. */
  constructor(
    seed: number,
    /** What `Date.now()` gives at the start. */
    readonly epoch: number,
    readonly trace: string[] | undefined,
  ) {
    this.random = new Random(seed);
  }

  get date(): number {
    return this.epoch + Math.floor(this.now);
  }

  after(delay: number, process: Process | undefined, run: () => void): Task {
    const task = { at: this.now + delay, order: this.#scheduled++, process, run };
    const tasks = this.#tasks;
    let index = tasks.length;
    while (index > 0 && isBefore(task, tasks[(index - 1) >> 1]!))
      tasks[index] = tasks[(index = (index - 1) >> 1)]!;
    tasks[index] = task;
    return task;
  }

  /** For whichever process calls it. */
  sleep(delay: number): Promise<void> {
    return new Promise((resolve) => this.after(delay, this.process, resolve));
  }

  resume(process: Process): void {
    if (process.state !== 'paused') return;
    process.state = 'running';
    for (const task of process.missed.splice(0)) this.after(0, process, () => task.run?.());
  }

  log(text: string, who = this.process?.name ?? ''): void {
    this.trace?.push(`${this.now.toFixed(1).padStart(8)} ${who.padEnd(3)} ${text}`);
  }

  /** Ends the run. Only the first failure counts. */
  fail(reason: string): void {
    if (this.failure === undefined) this.log(`FAILED: ${reason}`);
    this.failure ??= reason;
  }

  /** Runs tasks until `main` has ended, or something has failed. */
  run(main: () => Promise<void>): Promise<void> {
    let ended = false;
    this.after(0, undefined, () => {
      main().then(
        () => (ended = true),
        (error: unknown) => this.fail(`The scenario threw ${describeError(error)}`),
      );
    });
    return new Promise((resolve) => {
      // A tick that is asked for by a promise callback comes once no such callback is left.
      const afterCallbacks = (): void => process.nextTick(step);
      const step = (): void => {
        if (this.#scheduled > MAX_TASKS) this.fail('Something spins, and time hardly moves.');
        if (ended || this.failure !== undefined) {
          resolve();
          return;
        }
        this.#runNext();
        void RESOLVED.then(afterCallbacks);
      };
      step();
    });
  }

  #runNext(): void {
    for (let task = this.#take(); ; task = this.#take()) {
      if (!task.run || task.process?.state === 'dead') continue;
      if (task.process?.state === 'paused') {
        task.process.missed.push(task);
        continue;
      }
      this.now = task.at;
      this.process = task.process;
      try {
        task.run();
      } catch (error) {
        this.fail(`A timer threw ${describeError(error)}`);
      }
      return;
    }
  }

  #take(): Task {
    const tasks = this.#tasks;
    const [first, last] = [tasks[0]!, tasks.pop()!];
    let index = 0;
    for (let child = 1; child < tasks.length; child = index * 2 + 1) {
      if (child + 1 < tasks.length && isBefore(tasks[child + 1]!, tasks[child]!)) child++;
      if (!isBefore(tasks[child]!, last)) break;
      tasks[index] = tasks[(index = child)]!;
    }
    if (tasks.length > 0) tasks[index] = last;
    return first;
  }
}

const RESOLVED = Promise.resolve();

function isBefore(a: Task, b: Task): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}

export function describeError(error: unknown): string {
  return error instanceof Error ? (error.stack ?? String(error)) : String(error);
}

/** That of the run in progress. The stand-ins for Node's timers and clocks go to it. */
export let world: Scheduler;

export function startWorld(...settings: ConstructorParameters<typeof Scheduler>): Scheduler {
  return (world = new Scheduler(...settings));
}
